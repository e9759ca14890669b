"""Whether flow could tell an ensemble from its training image, for any method."""
