"""farekern's compiled kernels: arrays in, arrays out. Private to farekern.

No kernel checks a bound, so callers check their input. Equation numbers are those of model.md.
"""
