"""The solver. docs/reference/solver.md says what its answers mean.

A model is data: some objectives, of which the least is maximised, and some constraints, each a
weighted sum of the totals. The scenario's limits and the tariff's rules are further constraints.
`local` improves the fares from one start, and `search` runs many such solves.

models, quantities      models as weights on named totals, and those totals
limits, trip_limits     the scenario's limits; `model.ceilings` states those on trips
service, network        the cheapest service that carries a load
evaluators              the totals from every pair, or from tables, behind one interface
context, survey         what all solves on a tariff share, such as the totals at many fares
programme, working_set  one model's values, Jacobian and Hessian; the rows that it lists
solve, explain, easing  the status; shadow prices; what would make a model feasible
chain                   which points of a sweep are solved in full, and which are followed

Constants stand in the `options` of `local` and of `search`. `model.derivatives` carries the
kernels' second derivatives to the fares and finds the kinks, and `model.coupling` finds the fares
that no pair pays together.
"""
