"""What every part shares: errors, protocols, settings, random streams and compilation."""
