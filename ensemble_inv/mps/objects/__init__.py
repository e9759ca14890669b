"""Training images made of channels, lenses and layers, from their sizes."""
