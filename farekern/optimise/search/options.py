"""The searches' constants."""

# How many local solves may find nothing better. Few pairs make rugged objectives and cheap
# evaluations, so small problems get more.
SMALL_PROBLEM_PAIRS = 2_000
STARTS, STARTS_IF_SMALL = 5, 16
NEWS = 1e-6  # a smaller relative gain calls for no new scans
HELD = 1e3  # how much sooner other fares give way to a rule than those that a start has set

# Scans. A block's Lagrangian is measured against its range over the scan.
NEAR = (0.7, 0.85, 0.95, 1.05, 1.2, 1.4)  # factors on the optimum's fares, tried beside the ladder
FLAT = 1e-7  # a change that counts as none
IN_USE = 1e-4  # and one that shows that somebody pays the fare
LIKELY, POSSIBLE = -0.02, -0.1  # a sample can miss its maximum by this much
LEVELS_TRIED = 5  # of a cap or a shared pass, each as a start

# The mixed-integer choice among scanned values.
MOST_MIXED, MOST_CHOICES = 120, 400
MIX_GAP = 1e-4
SHARPNESS = 1e3  # HiGHS's tolerances are absolute, so rows are magnified

# Steps.
MOST_NODES = 150  # besides one for each fare, which the first dive needs
STEP_GAP = 1e-7  # a node that promises less, relatively, is not worth a solve
WHOLE = 1e-7  # a count of steps within this of a whole number is one
WINDOW = (0, 1, 2, 3, 4, 6, 9, 14, 20, 30)  # steps, either way, that a scan tries
# Near the root, a branch that loses this much may make an unused fare worth lowering into use.
COSTLY_BRANCH, REVIVING_NODES = 1e-4, 6
FEWEST_MIXED = 3  # for fewer fares, branching is quicker
