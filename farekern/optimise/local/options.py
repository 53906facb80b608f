"""The local solver's constants. Values are relative to a function's size, and moves to a
variable's reach: its unit plus its value."""

# What `optimal` means.
FEASIBILITY = 1e-9
STATIONARITY = 1e-6
GAIN = 1e-10  # that a Newton step may still promise
LAST_DIGITS = 1e-6  # a longer step is taken even then, since totals are printed to six digits
ESCAPE_GAIN = 1e-8  # that upward curvature, or a kink, must promise to be followed
ESCAPE_LENGTHS = (0.3, 0.03)  # of moves along upward curvature, which may not last
VALLEYS = 300  # the nearest kinks that turn up, beyond which a solve looks before it ends
RULE_TOLERANCE = 1e-10
WHOLE = 1e-7  # a count of steps within this of a whole number is one

# The trust region. A longer leap could land where the objective is flat.
FIRST_RADIUS, MOST_RADIUS, LEAST_RADIUS = 0.5, 1.0, 1e-12
POOR_STEP, GOOD_STEP = 0.1, 0.6  # parts of the promised gain that come true
SHRINK, GROW = 0.25, 2.0
SMALL_VIOLATION = 0.05  # below this, a violation is charged by its square
SAFE_VIOLATION = 0.01  # the most that a step may cause, after a solve has lost feasibility
MOST_ITERATIONS = 150

# Ending a solve early.
SAME_OPTIMUM = 0.03  # a solve that comes this near a known optimum is taken to end there
SETTLING_STEP, OPTIMISM = 0.2, 10.0  # after so short a step, the rest gain less than ten like it

# The price of a violation in the subproblem. It is exact once it exceeds the multipliers' sum.
FIRST_PENALTY, MOST_PENALTY, PENALTY_GROWTH = 30.0, 1e8, 10.0
PENALTY_MARGIN = 1.5
MOST_STALLS, PROGRESS = 6, 0.9  # steps that leave over so much of a violation, before giving up
HOPELESS = 1e-4  # a violation of which no step can mend more is at its minimum

# The quadratic subproblem.
QP_TOLERANCE, QP_ITERATIONS, SPARSE_REGULARISATION = 1e-11, 60, 1e-8
LEAST_CURVATURE, IDLE_CURVATURE = 1e-8, 1e-5  # of any variable, and of one that changes nothing
LEAST_SHARE_LEFT = 0.01  # of the convex subproblem's bend, where the true one is flatter still
MOST_UPWARD = 300  # directions of upward bend that are examined; their matrix is dense
REGULARISATION = 1e-13  # lets active rows repeat each other
ACTIVE = 1e-7  # a smaller multiplier may be a rounded 0
SAME_HESSIAN = 1e-3  # a move after which the last Hessian may serve once more, as in sweeps
SIMILAR_HESSIAN, SHORT_STEP = 0.1, 3e-3  # and one after which it may, for a step that is longer
KINKS, KINKS_PER_VARIABLE = 12, 3  # the nearest, which the subproblem holds exactly

# NLopt.
NLOPT_RADII = 3.0  # a run has a line search, so it may go further than one Newton step
LEAST_SLACK = 1e-13  # keeps two opposite rules from shutting each other out by rounding
NLOPT_EVALUATIONS, MOST_RUNS = 60, 30
NLOPT_TOLERANCE, NLOPT_SLACK = 1e-3, 1e-6  # of a step and a violation: Newton's method does more

# Newton's method on the active set.
NEARLY_ACTIVE = 1e-5
REGULAR = 1e-6  # the least eigenvalue, in size, of a system that is trusted
MOST_REFINEMENTS = 10
