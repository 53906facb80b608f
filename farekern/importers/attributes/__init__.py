"""The tables of attributes that a scenario names, and the stops that its paths name."""
