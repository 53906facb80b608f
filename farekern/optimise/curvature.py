"""Carry the curvature that one run of NLopt has seen into the next."""

import numpy as np

from farekern.model.instance import Floats


def updated_curvature(curvature: Floats, places: Floats, slopes: Floats) -> Floats:
    """Return the negated Hessian after a damped BFGS update for each step between `places`."""
    for step, change in zip(np.diff(places, axis=0), -np.diff(slopes, axis=0), strict=True):
        expected = curvature @ step
        bend, seen = float(step @ expected), float(step @ change)
        if bend < 1e-18:
            continue
        if seen < 0.2 * bend:  # Powell's damping keeps the matrix positive definite
            mix = 0.8 * bend / (bend - seen)
            change, seen = mix * change + (1 - mix) * expected, 0.2 * bend
        gained, lost = change[:, None] * (change / seen), expected[:, None] * (expected / bend)
        curvature = curvature + gained - lost
    return curvature


def rounding_axes(curvature: Floats) -> Floats:
    """Return axes along which that curvature is 1, as SLSQP assumes when it starts."""
    sizes, directions = np.linalg.eigh(curvature)
    return np.asarray(directions / np.sqrt(sizes.clip(1e-8, 1e6)))
