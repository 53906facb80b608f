"""farekern's compiled kernels: arrays in, arrays out. Private to farekern.

No kernel checks a bound, so callers check their input. They import only NumPy, Numba with llvmlite,
and the standard library. Equation numbers are those of docs/reference/model.md.

affine, affine_hessian            visit every pair, for prices that are affine in the trips
general, hessian, calibration     visit every pair, for any formula
launch                            chooses among those *direct* kernels, and runs them
tabulate, tabulated, pair_demand  build tables, read them, and give each pair's demand
launch_tables                     runs those three
program, choice, moments          prices, the choice of tickets, and totals with their derivatives
routes, shortest                  arcs' loads; shortest paths, for the import of a large feed
"""
