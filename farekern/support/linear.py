"""HiGHS, set up for small and exact linear programmes."""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from farekern.support.matrices import Floats, Matrix, ranks

Indices = NDArray[np.intp]

# On programmes this small, strong branching, restarts and cuts take longer than they save.
_QUICK_SEARCH: dict[str, float | str] = {
    "mip_rel_gap": 0.0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
}
_MOST_PIVOTS = 20_000
_HEURISTICS = [f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost")]


class _GuestHighs(highspy.Highs):  # type: ignore[misc]
    def run(self) -> highspy.HighsStatus:
        """A thread's first run fixes `threads` for all later ones, so leave that to the caller."""
        theirs = self.getThreadSchedulerNumThreads()
        self.setOptionValue("threads", theirs or 1)
        try:
            return super().run()
        finally:
            if not theirs:
                self.resetThreadScheduler(True)


def quiet_highs() -> highspy.Highs:
    highs = _GuestHighs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    return highs


def make_whole(highs: highspy.Highs, constants: Floats, columns: Indices, factors: Floats) -> None:
    """Require that each constant, plus a row of `factors` times those columns, is whole."""
    count, first = len(constants), highs.getNumCol()
    free, added = np.full(count, np.inf), first + np.arange(count)
    highs.addCols(count, np.zeros(count), -free, free, 0, [], [], [])
    highs.changeColsIntegrality(count, added, np.ones(count, np.uint8))
    columns, factors = (
        np.column_stack([columns, added]),
        np.column_stack([factors, -np.ones(count)]),
    )
    starts = np.arange(count) * columns.shape[1]
    highs.addRows(
        count, -constants, -constants, columns.size, starts, columns.ravel(), factors.ravel()
    )
    for key, value in (_QUICK_SEARCH | {"presolve": "on", "mip_max_nodes": 1000}).items():
        highs.setOptionValue(key, value)


class Choice(NamedTuple):
    """Take amounts of the columns so that the rows are within limits and the last is greatest."""

    matrix: Matrix  # sparse
    row_limits: Floats  # (2, rows)
    limits: Floats  # (2, columns)
    sets: Indices  # of the first columns, which are taken whole or not at all


class Effort(NamedTuple):
    """A limit on nodes, unlike one on time, gives the same answer on every machine."""

    gap: float  # by which the answer may miss the best
    columns: int  # to search, beside those that the relaxation takes
    nodes: int
    heuristics: bool


class Chosen(NamedTuple):
    found: Floats | None
    exhausted: bool  # whether the search came to its end


def best_choice(choice: Choice, least: float, effort: Effort) -> Chosen:
    """Return the amounts, if the last can exceed `least`.

    The linear relaxation comes first. Its reduced costs rule out the columns that cannot pay, and
    of the rest only the most promising are searched.
    """
    matrix, sets, highs = choice.matrix.tocsr(), choice.sets, quiet_highs()
    settings = _QUICK_SEARCH | {"mip_abs_gap": effort.gap, "mip_max_nodes": effort.nodes}
    for key, value in (settings | dict.fromkeys(_HEURISTICS, effort.heuristics)).items():
        highs.setOptionValue(key, value)
    (count, width), limits = matrix.shape, choice.limits.copy()
    limits[0, -1] = least
    highs.addCols(width, -np.eye(1, width, width - 1)[0], *limits, 0, [], [], [])
    highs.addRows(
        count, *choice.row_limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    # Thousands of rows that tie the sets together can make even the relaxation take minutes.
    highs.setOptionValue("simplex_iteration_limit", _MOST_PIVOTS)
    highs.run()
    highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        return Chosen(None, status != highspy.HighsModelStatus.kIterationLimit)
    relaxed = highs.getSolution()
    amounts, losses = np.array(relaxed.col_value), np.array(relaxed.col_dual)
    idle = np.flatnonzero(amounts[: len(sets)] < 1e-9)
    # A set's columns take turns, or one in which nothing matters would crowd out the rest.
    idle = idle[np.lexsort([losses[idle], ranks(losses[idle], sets[idle])])]
    hopeful = idle[losses[idle] <= amounts[-1] - least]
    dropped = np.setdiff1d(idle, hopeful[: effort.columns])
    highs.changeColsIntegrality(len(sets), np.arange(len(sets)), np.ones(len(sets), np.uint8))
    highs.deleteCols(len(dropped), dropped)
    highs.clearSolver()
    highs.setOptionValue("presolve", "on")
    highs.run()
    cut_short = highs.getModelStatus() == highspy.HighsModelStatus.kSolutionLimit
    exhausted = not cut_short and len(hopeful) <= effort.columns
    if not (found := highs.getSolution()).value_valid:
        return Chosen(None, exhausted)
    amounts[dropped], amounts[np.setdiff1d(np.arange(width), dropped)] = 0, found.col_value
    return Chosen(amounts, exhausted)
