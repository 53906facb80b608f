"""Non-negative least squares. Importing SciPy's would take longer than a whole solve."""

import numpy as np

from farekern.model.instance import Floats


def nonnegative_fit(matrix: Floats, target: Floats) -> Floats:
    """Return the x ≥ 0 that brings `matrix @ x` nearest to `target`, by Lawson and Hanson.

    It starts with every column in use, since callers pass the few that are likely to be.
    """
    count = matrix.shape[1]
    lengths = np.sqrt((matrix * matrix).sum(axis=0)) + 1e-300
    matrix = matrix / lengths
    fit, used = np.zeros(count), np.ones(count, bool)
    for _ in range(6 * count):
        trial = np.zeros(count)
        trial[used] = np.linalg.lstsq(matrix[:, used], target)[0]
        if (negative := np.flatnonzero(trial < 0)).size:
            # Go toward the trial until an entry reaches 0, and drop that column.
            steps = fit[negative] / (fit[negative] - trial[negative])
            first = np.lexsort([trial[negative], steps])[0]
            fit = np.maximum(fit + steps[first] * (trial - fit), 0)
            used[negative[first]] = False
            continue
        fit = trial
        pull = ((target - matrix @ fit) @ matrix) * ~used
        if pull.max() <= 1e-13:
            break
        used[pull.argmax()] = True
    return np.asarray(fit / lengths)
