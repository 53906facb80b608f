"""The searches' constants."""

from farekern.support.linear import Effort

# How many local solves in a row may find nothing better. Few pairs make rugged objectives and cheap
# evaluations, so small problems get more. Tables make them cheap too.
SMALL_PROBLEM_PAIRS = 2_000
STARTS, STARTS_IF_TABULATED, STARTS_IF_SMALL = 5, 10, 24
FEW_EVALUATIONS = 3  # a solve that is back at a known optimum so soon is too cheap to count there
NEWS = 1e-6  # a smaller relative gain calls for no new scans
HELD = 1e3  # how much sooner other fares give way to a rule than those that a start has set

# Scans. A block's Lagrangian is measured against its range over the scan.
NEAR = (0.7, 0.85, 0.95, 1.05, 1.2, 1.4)  # factors on the optimum's fares, tried beside the ladder
RIPPLES = tuple(1.03**n for n in range(-10, 11) if n)  # in their place, among close optima
OVER_LIMIT = 0.01  # a pair further beyond its greatest rise rules a trial out
FLAT = 1e-7  # a change that counts as none
IN_USE = 1e-4  # and one that shows that somebody pays the fare
POSSIBLE = -0.1  # a sample can miss its maximum by this much

# The survey: its points, and their rows together where there are no tables.
MOST_SURVEYED, SURVEYED_ROWS = 150, 200_000
ON_THE_WAY = (0.1, 0.25, 0.5, 0.75)  # from the optimum to a sampled maximum, to look for a valley
RULE_REACH = 0.25  # of a move, beyond which a binding rule charges no more for it
TINY_PROBLEM_PAIRS = 300  # with so few, each pair can make a peak too narrow for it
SMALL_LOSS = 0.005  # of a group's Lagrangian, if one of its tickets goes: so near, it is tried
MOST_PEAKS = 4  # that are tried. More call for the whole search

# Starts.
FIRST_MOVES = 12  # to other maxima, before the other kinds have their turn
RUNNERS_UP, STARTS_BY_RUNNER_UP = 3, 4  # optima below the best that are scanned too
CLOSURES_TRIED = 3  # of those that promise a gain
LEVELS_TRIED, SAME_LEVEL = 4, 1e-4  # of a cap or a shared pass; and a relative gap that is none
SAMPLES, SAMPLES_TRIED = 150, 6  # points drawn where there is one cell, and starts from the best
SAMPLE_PENALTY = 3.0  # the price of a violation, in ranking them
PERTURBATIONS = (0.01, 0.03, 0.1, 0.2)  # of all fares, against their reach, among close optima
MOST_PERTURBATIONS, MOST_PERTURBED = 16, 64  # starts, and fares over all of them: chance needs few

# The mixed-integer choice among scanned values: for a start, and for fares on their steps.
MOST_MIXED = 120  # cells. With more, moving all that promise a gain does as well
MIX_GAP, STEP_GAP = 1e-6, 1e-7  # relative gains that are not worth a search
SHARPNESS = 1e3  # HiGHS's tolerances are absolute, so rows are magnified
ROUGH = Effort(gap=MIX_GAP * SHARPNESS, columns=200, nodes=50, heuristics=False)
THOROUGH = Effort(gap=STEP_GAP * SHARPNESS, columns=1000, nodes=300, heuristics=True)

# Steps.
MOST_NODES = 150
FEWEST_MIXED, MOST_BRANCHED = 3, 12  # cells: below, a tree is quicker, and above, hopeless
WINDOW = (*range(11), 12, 14, 17, 20, 25, 30, 45, 70, 110, 170)  # steps that a scan tries
MOST_TRIALS, MOST_CHOICES, FEWEST_TRIALS = 300, 12_000, 5  # in a scan, and over all its cells
RUNG_DISTANCE = 9  # among which a rung ranks as so many
BETWEEN = (0.003, 0.01, 0.03, 0.1)  # moves that it tries for a fare without steps
NARROW = 7  # values of each fare in a first, quick mix
MOST_CUT_SHORT = 4  # mixes, which are the slow ones: in the tree, and again after it
MOST_PROJECTIONS = 30  # onto the limits on trips, each with the rows that the last broke
MOST_MIXES = 4  # of one scan, each with the rows that the last broke

# The tables' relative errors that leave a status as it is.
TABLE_ERROR, TABLE_SLOPE_ERROR = 1e-10, 1e-9

# Chains. A span is the largest relative change in a fare or the objective, from end to end.
SPAN = 0.2
SAFE_LEAD = 0.02  # an optimum that is less far ahead of another is contested
CONTESTED_SPAN, CONTESTED_STEPS = 0.05, 8
SURVEY_SPAN, SURVEY_STEPS = 0.05, 8  # after either, a followed optimum is set against the survey
STEADY = 0.2  # moves that change by less than this part in two steps are carried on

# Rounded prices. Spans and edges are in steps of the rounding.
NEAR_OPTIMUM = 0.02  # other optima without rounding, this little below the best, are tried too
SCREENED_PRICES, CANDIDATES = 600_000, (100, 20_000)  # in a round, and the least and most of those
SCREENED_ROWS, SCREENED = 600_000, (30, 300)  # likewise for its evaluations
WIDEST, PER_STEP = 40, 7  # a line's span, and the evaluations that one step of it takes
SHORTLIST, NEARLY_AS_NEW = 24, 0.8  # candidates that compete to be evaluated, by their new prices
FIRST_LINES, FEWEST_LINES, MOST_LINES = 3, 30, 400  # in a round
KINDS_OF_LINE = {"along an edge": 0.5, "level": 0.15, "on a face": 0.25, "between leaders": 0.1}
LEADERS, POLISHED = 24, 12  # candidates that the next lines run through, and that get a local solve
MOST_ROUNDS, FRUITLESS_ROUNDS, ROUNDED_GAP = 20, 4, 1e-10
HARSHNESS, LEAST_PRICE = 3.0, 0.02  # a shortfall costs so many times its shadow price, plus that
MEMBERS_LEARNT = 30  # of a limit on trips, from each candidate that breaks it
EDGE = 1e-5  # a narrower plateau is passed over, since no printed fares would lie on it
MOST_DECIMALS, MOST_SHORTENED = 12, 40
MOST_SEARCHED, MOST_MARGINS = 6, 6  # with more fares, lines seldom mend every breach; margins do
