"""What the other parts share, with no word of transit."""
