"""What a Problem is made of: evaluations and solves, and their results in words."""
