"""The searches' constants."""

# How many local solves may find nothing better. Few pairs make rugged objectives and cheap
# evaluations, so small problems get more.
SMALL_PROBLEM_PAIRS = 2_000
STARTS, STARTS_IF_SMALL = 5, 32
NEWS = 1e-6  # a smaller relative gain calls for no new scans
HELD = 1e3  # how much sooner other fares give way to a rule than those that a start has set

# Scans. A block's Lagrangian is measured against its range over the scan.
NEAR = (0.7, 0.85, 0.95, 1.05, 1.2, 1.4)  # factors on the optimum's fares, tried beside the ladder
RIPPLES = tuple(1.03**n for n in range(-10, 11) if n)  # in their place, where there are kinks
KICKS = (0.01, 0.03, 0.1) * 2
FIRST_MOVES, TRIFLE = 12, 3
OVER_LIMIT = 0.01  # a pair further beyond its greatest rise rules a trial out
FLAT = 1e-7  # a change that counts as none
IN_USE = 1e-4  # and one that shows that somebody pays the fare
LIKELY, POSSIBLE = -0.02, -0.1  # a sample can miss its maximum by this much
LEVELS_TRIED = 3  # of a cap or a shared pass, each as a start

# The mixed-integer choice among scanned values.
MOST_MIXED, MOST_CHOICES = 120, 12_000
MIX_GAP = 1e-4
SHARPNESS = 1e3  # HiGHS's tolerances are absolute, so rows are magnified

# Steps.
MOST_NODES, MOST_LEAVES = 150, 8
STEP_GAP = 1e-7  # a node that promises less, relatively, is not worth a solve
WHOLE = 1e-7  # a count of steps within this of a whole number is one
MOST_TRIALS = 200
FEWEST_MIXED = 3
WINDOW = (*range(1, 11), 12, 14, 17, 20, 25, 30, 45, 70, 110, 170)  # steps that a scan tries
BETWEEN = (0.003, 0.01, 0.03, 0.1)  # moves that it tries for a fare without steps
MOST_MIXES = 4  # of one scan
