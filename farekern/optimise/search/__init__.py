"""The searches around local solves: over starts, over steps and along a sweep."""
