"""A scenario's first guesses, and fitting them to observed figures."""
