"""The command line: it prints, and computes nothing."""
