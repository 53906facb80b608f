"""The HTML report and its figures: it draws, and computes nothing."""
