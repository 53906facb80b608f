"""Matrices given entry by entry, and built dense or sparse.

SciPy is imported only for sparse ones: importing it takes longer than a small solve.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array

MOST_DENSE_FARES = 110


class Entries(NamedTuple):
    """Entries that share a place are added up."""

    rows: NDArray[Any]
    columns: NDArray[Any]
    values: Floats

    def matrix(self, shape: tuple[int, int], sparse: bool) -> Matrix:
        if not sparse:
            places = self.rows * shape[1] + self.columns
            return np.bincount(places, self.values, shape[0] * shape[1]).reshape(shape) + 0.0
        from scipy.sparse import csr_array

        return csr_array((self.values, (self.rows, self.columns)), shape)


def entries(parts: Iterable[Sequence[ArrayLike]]) -> Entries:
    """Join parts, each of rows, columns and values that broadcast together."""
    shaped = [(part, np.broadcast(*part)) for part in parts]
    count, first = sum(spread.size for _, spread in shaped), 0
    joined = Entries(np.empty(count, np.intp), np.empty(count, np.intp), np.empty(count))
    for part, spread in shaped:
        for whole, own in zip(joined, part, strict=True):
            whole[first : first + spread.size].reshape(spread.shape)[...] = own
        first += spread.size
    return joined


class Kinks(NamedTuple):
    """Planes in x. A function is smooth but for jumps / 2 × |gaps + normals @ move|."""

    normals: Entries  # by kink and variable
    gaps: Floats
    jumps: Floats


NO_KINKS = Kinks(entries([]), np.empty(0), np.empty(0))


def entries_of(matrix: Matrix, first_row: int = 0, first_column: int = 0) -> Entries:
    """Return the entries of a matrix, as a block of a larger one."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        values = matrix[rows, columns]
    else:
        listed = matrix.tocoo()
        rows, columns, values = listed.row, listed.col, listed.data
    return Entries(rows + np.intp(first_row), columns + np.intp(first_column), values)


def is_sparse(matrix: Matrix) -> bool:
    return not isinstance(matrix, np.ndarray)


def assembled(
    shape: tuple[int, int], blocks: Iterable[tuple[Matrix, int, int]], sparse: bool
) -> Matrix:
    """Return the sum of these blocks, each given with its first row and column."""
    if sparse:
        return entries(entries_of(*block) for block in blocks).matrix(shape, sparse)
    whole = np.zeros(shape)
    for block, top, left in blocks:
        whole[top : top + block.shape[0], left : left + block.shape[1]] += block
    return whole


def diagonal(values: Floats, sparse: bool) -> Matrix:
    places = np.arange(len(values))
    return Entries(places, places, values).matrix((len(values), len(values)), sparse)


def dense(matrix: Matrix) -> Floats:
    return np.asarray(matrix.toarray() if is_sparse(matrix) else matrix)


def solver_for(matrix: Matrix) -> Callable[[Floats], Floats]:
    """Return a function that solves linear systems with this symmetric matrix. If that is
    singular, the function returns zeros: no one solution is better founded than another."""
    if not is_sparse(matrix):
        return partial(_solve_dense, matrix)
    from scipy.sparse.linalg import splu

    try:
        # Pivots are kept on the diagonal unless they are tiny, since others bring much fill.
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 1e-6, options={"SymmetricMode": True})
    except RuntimeError:
        return np.zeros_like
    return partial(factors.solve)


def _solve_dense(matrix: Floats, sides: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrix, sides), float)
    except np.linalg.LinAlgError:
        return np.zeros_like(sides)


def ranks(values: Floats, groups: NDArray[Any]) -> NDArray[np.intp]:
    """Return each value's place in its group, from 0 for the least."""
    order, places = np.lexsort([values, groups]), np.empty(len(values), np.intp)
    places[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return places


def components(first: NDArray[np.intp], second: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """Number the connected parts of a graph with these edges, and return each node's number."""
    least = np.arange(count)
    while (least[first] != least[second]).any():
        lower = np.minimum(least[first], least[second])
        for ends in (least[first], least[second]):
            np.minimum.at(least, ends, lower)
        while (least != least[least]).any():
            least = least[least]
    return np.unique(least, return_inverse=True)[1]
