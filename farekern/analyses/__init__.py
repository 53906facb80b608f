"""Questions about a problem, answered as plain tables."""
