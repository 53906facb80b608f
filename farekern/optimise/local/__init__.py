"""One local solve of a nonlinear programme. Nothing here knows of transit.

`trust_region` has the loops: runs of `nlopt` that `active_set` finishes, and steps of `sqp`. NLopt
takes no Hessian and finds only about three digits, so Newton's method does the rest, with the
binding constraints held as equalities. Where that finds no regular optimum, `sqp` goes on. The
trust region keeps a step from leaping to where the objective is flat.

NLopt reports success at infeasible points and failure at optima, so no library's return code
counts. A point is an optimum if, within the tolerances of `options`:

- every rule and constraint holds;
- the Karush-Kuhn-Tucker conditions hold (`kkt`), with no multiplier on a slack constraint;
- a further Newton step promises next to nothing;
- where the objective bends upward along the binding constraints, moving that way did not gain.

The quadratic programme (`quadratic`) holds the nearest kinks exactly, so a point on a kink passes
only if both sides lose. Kinks split one optimum into several of nearly equal height, so a solve
crosses a nearby kink if its quadratic model is higher beyond.

`interface` says what a programme must offer, and `region` has the bounds and linear rules.
"""
