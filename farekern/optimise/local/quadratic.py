"""Convex quadratic programmes: solved by PIQP, then made exact on their active set."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import piqp

from farekern.optimise.local import options
from farekern.support.matrices import (
    Flags,
    Floats,
    Matrix,
    assembled,
    dense,
    diagonal,
    is_sparse,
    solver_for,
)


class Quadratic(NamedTuple):
    """Maximise gain @ v − v @ bend @ v / 2, with v and rows @ v each between two limits."""

    bend: Matrix
    gain: Floats
    rows: Matrix
    row_limits: Floats  # (2, rows)
    limits: Floats  # (2, variables)


class Answer(NamedTuple):
    """A multiplier is positive on a lower limit, and negative on an upper one."""

    v: Floats
    row_multipliers: Floats
    multipliers: Floats


def convexified(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """Return a positive definite B and the columns V for which the matrix is about B − V Vᵀ."""
    if is_sparse(matrix):
        from scipy.sparse.linalg import splu

        # Without pivoting, LU is L D Lᵀ, and D has the eigenvalues' signs. L stays sparse.
        shifted = matrix + diagonal(np.full(matrix.shape[0], options.LEAST_CURVATURE / 2), True)
        lu = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        sizes, axes = lu.U.diagonal(), lu.L.tocsr()[lu.perm_c]
    else:
        sizes, axes = np.linalg.eigh(matrix)
    turned = np.flatnonzero(sizes < -options.LEAST_CURVATURE)
    positive = (axes * np.maximum(abs(sizes), options.LEAST_CURVATURE)) @ axes.T
    return positive, axes[:, turned] * np.sqrt(-2 * sizes[turned])


def solve_quadratic(problem: Quadratic) -> Answer:
    bend, gain, rows, (low, high), limits = problem
    # PIQP stalls on multipliers in the thousands, which come with a penalty as large.
    scale = max(1.0, abs(gain).max() / options.FIRST_PENALTY)
    bend, gain = bend / scale, gain / scale
    equal, sparse = low == high, is_sparse(bend)
    solver = piqp.SparseSolver() if sparse else piqp.DenseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = options.QP_TOLERANCE
    settings.eps_rel = settings.eps_duality_gap_rel = options.QP_TOLERANCE
    settings.max_iter = options.QP_ITERATIONS
    if sparse:  # its factors have no pivoting, and break down on equalities with less
        settings.reg_lower_limit = options.SPARSE_REGULARISATION
    square, equalities, others = (
        matrix.tocsc() if sparse else np.asfortranarray(matrix)
        for matrix in (bend, rows[equal], rows[~equal])
    )
    solver.setup(square, -gain, equalities, low[equal], others, low[~equal], high[~equal], *limits)
    solver.solve()  # its status is not needed: a step is judged by what it gains
    found, by_row = solver.result, np.empty(len(low))
    by_row[equal], by_row[~equal] = -found.y, found.z_l - found.z_u
    answer = np.clip(found.x, *limits), by_row * scale, (found.z_bl - found.z_bu) * scale
    return Answer(*(np.where(np.isfinite(part), part, 0.0) for part in answer))


def _sides(values: Floats, limits: Floats, multipliers: Floats) -> tuple[Flags, Floats]:
    """Return which limits are active, and the values with those exactly on them."""
    limit = np.where(multipliers > 0, *limits)
    slack = np.maximum(abs(values - limit), options.ACTIVE)
    active = (abs(multipliers) > slack) | (limits[0] == limits[1])
    return active, np.where(active, limit, values)


class Face:
    """The limits that are active in an answer, held as equalities.

    The true programme has bend − V Vᵀ, where V is `upward`. It is concave on this face exactly if
    Vᵀ R V has no eigenvalue above 1, where R V is how the answer responds to the gains V.
    """

    def __init__(self, problem: Quadratic, answer: Answer, upward: Matrix) -> None:
        self._problem, self._answer, sparse = problem, answer, is_sparse(problem.bend)
        held, self._v = _sides(answer.v, problem.limits, answer.multipliers)
        self._active, self._target = _sides(
            problem.rows @ answer.v, problem.row_limits, answer.row_multipliers
        )
        self._free = free = np.flatnonzero(~held)
        rows = problem.rows[self._active][:, free]
        shift = np.repeat([1, -1], rows.shape[::-1]) * options.REGULARISATION
        blocks = [(problem.bend[free][:, free], 0, 0), (rows, len(free), 0), (rows.T, 0, len(free))]
        system = assembled((len(shift),) * 2, [*blocks, (diagonal(shift, sparse), 0, 0)], sparse)
        self._solve = solver_for(system)
        self._upward = upward

    def response(self, gains: Floats, shifts: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return how v and the active rows' multipliers move with each column of further gains."""
        count, sides = len(self._free), np.empty((self._active.sum(), *gains.shape[1:]))
        sides[:], moves = shifts, np.zeros(gains.shape)
        solved = self._solve(np.concatenate([gains[self._free], sides]))
        moves[self._free] = solved[:count]
        return moves, -solved[count:]

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        """How much of the bend each direction of V takes away, and the directions."""
        strengths = abs(self._upward[self._free]).sum(axis=0)
        strongest = np.argsort(-strengths, kind="stable")[: options.MOST_UPWARD]
        upward = dense(self._upward[:, strongest[strengths[strongest] > 0]])
        if not upward.size:
            return np.empty(0), upward
        shares, mixes = np.linalg.eigh(upward.T @ self.response(upward)[0])
        return shares, upward @ mixes

    def upward_direction(self) -> Floats | None:
        """Return the move on this face along which the true objective bends upward most."""
        shares, gains = self._modes
        return self.response(gains[:, -1])[0] if shares.max(initial=0) > 1 else None

    def improved(self) -> Answer:
        """Return the true programme's optimum on this face, or else the best answer toward it."""
        problem, (shares, gains) = self._problem, self._modes
        convex, fits = self._polished(0.0)
        if shares.size:
            # By Woodbury's identity, these further gains make up for the bend that was added.
            tilt = gains @ (convex.v @ gains / np.maximum(1 - shares, options.LEAST_SHARE_LEFT))
            exact, exact_fits = self._polished(tilt)
            if not exact_fits:
                exact = solve_quadratic(problem._replace(gain=problem.gain + tilt))
            if exact_fits or self._value(exact.v) > self._value(self._answer.v) + options.GAIN:
                return exact
        return convex if fits else self._answer

    def _value(self, v: Floats) -> float:
        bent = v @ (self._problem.bend @ v) - ((self._upward.T @ v) ** 2).sum()
        return float(self._problem.gain @ v - bent / 2)

    def _polished(self, tilt: Floats | float) -> tuple[Answer, bool]:
        """Return the optimum on this face with further gains, and whether it is one beyond it."""
        bend, gain, rows, row_limits, limits = self._problem
        by_row, gain = self._answer.row_multipliers * self._active, gain + tilt
        shifts = (self._target - rows @ self._v)[self._active]
        move, change = self.response(gain - bend @ self._v + rows.T @ by_row, shifts)
        v = self._v + move
        by_row[self._active] += change
        by_bound = bend @ v - gain - rows.T @ by_row
        by_bound[self._free] = 0
        fits = _fits(rows @ v, row_limits, by_row) and _fits(v, limits, by_bound)
        return Answer(v, by_row, by_bound), fits


def _fits(values: Floats, limits: Floats, multipliers: Floats) -> bool:
    """Return whether the values are within limits, and on those that the multipliers' signs say."""
    low, high = values - limits[0], limits[1] - values
    on_its_side = np.where(multipliers > 0, low, high)[abs(multipliers) > options.QP_TOLERANCE]
    return bool(np.concatenate([low, high, -on_its_side]).min(initial=0) >= -options.QP_TOLERANCE)
