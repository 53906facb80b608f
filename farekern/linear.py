"""HiGHS, set up for small and exact linear programmes."""

import highspy
import numpy as np
from numpy.typing import NDArray

from farekern.matrices import Floats

# A limit on nodes, unlike one on time, gives the same answer on every machine. On programmes this
# small, the heuristics and restarts take longer than the tree.
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
_QUICK_SEARCH: dict[str, float] = {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
_QUICK_SEARCH |= {"mip_max_nodes": 100, "mip_allow_restart": False, "mip_pscost_minreliable": 0}
_QUICK_SEARCH |= {"mip_rel_gap": 0.0, "mip_pool_soft_limit": 1, "mip_detect_symmetry": False}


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


def best_choice(
    sets: NDArray[np.intp],
    choices: Floats,
    others: Floats,
    row_limits: Floats,
    limits: Floats,
    gap: float,
) -> NDArray[np.bool_]:
    """Take one column of `choices` from each set, and any amount of `others` within `limits`, so
    that the rows are within theirs and the last amount is greatest, to within `gap`.

    Return which columns are taken: none, if no way is found.
    """
    one_each = np.arange(sets.max() + 1)[:, None] == sets
    matrix = np.block([[choices, others], [one_each, np.zeros((len(one_each), others.shape[1]))]])
    row_limits = np.hstack([row_limits, np.ones((2, len(one_each)))])
    highs, (count, width) = quiet_highs(), matrix.shape
    for key, value in (_QUICK_SEARCH | {"mip_abs_gap": gap}).items():
        highs.setOptionValue(key, value)
    limits = np.hstack([np.tile([[0], [1]], len(sets)), limits])
    highs.addCols(width, -np.eye(1, width, width - 1)[0], *limits, 0, [], [], [])
    highs.changeColsIntegrality(len(sets), np.arange(len(sets)), np.ones(len(sets), np.uint8))
    rows, columns = matrix.nonzero()
    starts = np.searchsorted(rows, np.arange(count))
    highs.addRows(count, *row_limits, len(rows), starts, columns, matrix[rows, columns])
    highs.run()
    found = highs.getSolution()
    return np.array(found.col_value[: len(sets)] if found.value_valid else 0 * sets) > 0.5
