"""The arrays that kernels take.

A *row* is an origin-destination pair. Rows are padded to whole vectors, with no travellers in the
padding, and are worked on in blocks. Blocks are summed apart and then in order, so the number of
threads cannot change a bit.

A *cell* is a row and a number of trips, k. Tables "by cell" have a column for each lane of each
vector of cells, padded to wide vectors. In the direct kernels a vector holds one k for several
rows; in the tabulated ones, several k for one class.

A *slot* is a part of a price that does not depend on the number of trips. In an affine tariff,
ticket a costs `slot[2a] + slot[2a + 1] * trips`. In any other, a program combines the slots.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]

BLOCK = 128
ROW_MULTIPLE = 8  # the widest vector
TIE = 1e-12  # the two sides of a min or max count as equal within this part of their size
ON_STEP = 1e-9  # CEIL takes a count within this, and TIE of its size, of a whole number for that

DEMAND, REVENUE, LEMMA2, LOGSUM = range(4)
TOTALS = 4

RHO, ODDS_FIXED, ODDS_PER_TRIP, DAMPING = range(4)
PEOPLE, COUNTED, TRIPS, TRIP_DAMPING, WORTH = range(5)
TERM, TERM_SLOT, FARE, FIRST, STOP = range(5)
SLOT, TABLE, ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, CEIL = range(9)


class Prices(NamedTuple):
    """Each slot is its base plus a few terms, coefficient × fare.

    A run is a stretch of one block over which a term uses one fare. Rows are sorted to make runs
    long, so the chain rule is a few dot products however many fares there are.
    """

    base: Floats  # (slots, rows)
    coefficients: Floats  # (terms, rows)
    runs: Indices  # (runs, 5): TERM, TERM_SLOT, FARE, and rows FIRST:STOP
    block_runs: Indices  # (blocks + 1,) offsets into runs


class Program(NamedTuple):
    """Ticket prices as trees, children before parents."""

    nodes: Indices  # (nodes, 3): an operation and its operands; for SLOT and TABLE, a row of those
    ticket_nodes: Indices  # (tickets + 1,) offsets into nodes; a ticket's last node is its price
    fare_slots: Indices  # (slots that hold fares, 2): the node, and its ticket
    tables: Floats  # (tables, by cell) functions of the number of trips alone


class Riders(NamedTuple):
    """With k trips, free transit has the log-odds ODDS_FIXED + ODDS_PER_TRIP × k.

    A price takes μ′ = mu × DAMPING × TRIP_DAMPING times itself off them, equation (14).
    """

    rows: Floats  # (4, rows): RHO, ODDS_FIXED, ODDS_PER_TRIP, DAMPING
    weights: Floats  # (2, N): w_k of PEOPLE, and as COUNTED in demand
    by_cell: Floats  # (5, by cell): those two, TRIPS, TRIP_DAMPING, and WORTH: w_k over that
    appeal: Floats  # (tickets,) added to μV of each ticket
    mu: float
    nest: float
    per_trip: float  # COUNTED is PEOPLE × k × this; or PEOPLE itself, if this is 0
    plain: bool = False  # whether Lemma 2's series is cut off, with no weights


class Request(NamedTuple):
    """Besides the totals, each further measure weights one total row by row, as a cut does."""

    weights: Floats  # (further measures, rows)
    weighted_total: Indices  # (further measures,)
    benefit: bool  # whether the benefits and the sums by ticket are wanted
    row_slopes: bool = False  # whether each row's own slopes are wanted


class Partials(NamedTuple):
    values: Floats  # (TOTALS, rows)
    by_block: Floats  # (blocks, measures)
    by_run: Floats  # (runs, measures)
    by_ticket: Floats  # (blocks, tickets, 2): DEMAND and REVENUE
    pending: NDArray[np.bool_]  # (blocks,) those left for the general kernel
    by_slot: Floats  # (slots × 2, rows) slopes of DEMAND and REVENUE; or no rows, if not wanted


class Bends(NamedTuple):
    """Second derivatives of a sum that weights each row's totals: the question, then the answer."""

    weights: Floats  # (TOTALS, rows)
    lemma2: bool  # whether that total has any weight, since it takes a logarithm
    by_slots: Floats  # (each two `fare_slots`, rows), as a lower triangle row by row
    by_price: Floats  # (tickets × N, rows) the first derivative by each price; or no rows
    pending: NDArray[np.bool_]  # (blocks,) those left for the general kernel


class ClassPrices(NamedTuple):
    """`Prices` for a few classes. The slots are linear in the fares."""

    base: Floats  # (slots, classes)
    coefficients: Floats  # (terms, classes)
    fares: Indices  # (terms, classes)
    slots: Indices  # (terms,) each one's place in `Program.fare_slots`


class Members(NamedTuple):
    """The pairs that go into a table, class by class."""

    rows: Floats  # (3, pairs): RHO or any other weight, ODDS_FIXED, ODDS_PER_TRIP
    starts: Indices  # (classes + 1,)


class Grid(NamedTuple):
    """Where a table's nodes lie. It has a stretch for each class and vector of trip counts, in
    which each node is a vector."""

    least: Floats  # (classes, N padded to whole vectors) the u at the middle of the first bin
    starts: NDArray[np.int64]  # (stretches + 1,) columns, each a multiple of a wide vector
    trips: int  # N
    longest: int  # nodes


class Tabulation(NamedTuple):
    """Cells have trip counts in their lanes, and `riders.rows` has only each class's DAMPING."""

    program: Program
    riders: Riders
    prices: ClassPrices
    grid: Grid
