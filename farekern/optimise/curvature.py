"""Carry the curvature that one run of NLopt has seen into the next."""

import numpy as np

from farekern.model.instance import Floats


def updated_curvature(curvature: Floats, linked: Floats, places: Floats, slopes: Floats) -> Floats:
    """Return the negated Hessian after a damped BFGS update for each step between `places`.

    Fares that no pair pays together are not `linked`, and do not bend each other's slopes. So each
    linked group is updated by itself, and a hundred zones take as few steps as one.
    """
    for step, change in zip(places[1:] - places[:-1], slopes[:-1] - slopes[1:], strict=True):
        expected = curvature @ step
        bend, seen = linked @ (step * expected), linked @ (step * change)
        moved = bend > 1e-9 * bend.max() + 1e-20
        bend = np.where(moved, bend, 1.0)
        # Powell's damping keeps the matrix positive definite.
        mix = 0.8 * bend / np.maximum(bend - seen, 0.8 * bend)
        change, seen = mix * change + (1 - mix) * expected, np.maximum(seen, 0.2 * bend)
        gained = change[:, None] * (change * moved / seen)
        lost = expected[:, None] * (expected * moved / bend)
        curvature = curvature + linked * (gained - lost)
    return curvature


def rounding_axes(curvature: Floats, basis: Floats) -> Floats:
    """Return axes, spanning `basis`, along which the curvature is 1, as SLSQP first assumes."""
    sizes, directions = np.linalg.eigh(basis.T @ curvature @ basis)
    return np.asarray(basis @ (directions / np.sqrt(sizes.clip(1e-8, 1e6))))


def linked_groups(curvature: Floats) -> Floats:
    """Return 1 for each two fares that a chain of non-zero curvature joins, else 0."""
    linked = np.asarray(curvature != 0, float)
    while not np.array_equal(wider := np.minimum(linked @ linked, 1.0), linked):
        linked = wider
    return linked
