"""Newton's method with the binding limits held as equalities: one linear system a step.

It serves near a regular optimum, where those limits are independent, each has a multiplier of the
right sign, and the objective bends down along them. Anywhere else it gives up.
"""

import numpy as np

from farekern.optimise.local import options
from farekern.optimise.local.interface import Multipliers, Point, Programme
from farekern.optimise.local.region import Region
from farekern.support.matrices import Floats


class ActiveSet:
    """The unknowns are the free variables' moves, the objective's rise, and the multipliers of the
    rows and rules that bind. Rows and rules are scaled alike, and go by one name: limits."""

    def __init__(
        self, programme: Programme, region: Region, point: Point, like: Multipliers | None
    ) -> None:
        """The limits that bind are those with multipliers in `like`, or else the nearly met."""
        self._programme, self._region, x = programme, region, point.x
        function, rules = point.rows.function, region.dense_rules
        self._size, self._count = point.sizes[0], len(function)
        self._sizes = np.append(point.sizes[function], np.ones(len(rules)))
        self._leading = np.append(function < programme.objectives, np.zeros(len(rules), bool))
        self._signed = np.append(
            np.ones(len(function), bool), region.rule_lower < region.rule_upper
        )
        self._slopes = np.vstack([point.rows.jacobian, rules])
        self._reach = region.reach(x)
        self._scale = self._reach / np.sqrt(region.weight)
        self._side = 1 * (x <= region.lower) - (x >= region.upper)
        self._is_free = (region.lower < x) & (x < region.upper)
        self._free = free = np.flatnonzero(self._is_free)
        binding = (
            np.append(like.rows, like.rules) != 0
            if like
            else self._slacks(point) < options.NEARLY_ACTIVE
        )
        binding |= ~self._signed
        binding[len(function) :] &= rules[:, free].any(axis=1)
        self._binding = np.flatnonzero(binding)
        self._system = np.zeros((len(free) + 1 + len(self._binding),) * 2)  # its lower triangle
        self._system[len(free) + 1 :, len(free)] = -1.0 * self._leading[binding]
        self._system.flat[: len(free) * (len(self._system) + 1) : len(self._system) + 1] = -1
        self._inverse = self._scaled = np.empty((0, 0))

    def _slacks(self, point: Point) -> Floats:
        region = self._region
        ruled = region.dense_rules @ point.x - region.rule_lower
        scaled = np.concatenate([point.rows.values, ruled]) / self._sizes
        return np.asarray(scaled - self._leading * scaled[self._leading].min())

    def _linearise(self, point: Point, anew: bool) -> bool:
        """Return whether the system has the inertia of a regular optimum."""
        self._slopes[: self._count], count = point.rows.jacobian, len(self._free)
        self._scaled = self._slopes * self._scale / self._sizes[:, None]
        if anew:
            self._system[count + 1 :, :count] = self._scaled[self._binding][:, self._free]
            bends, axes = np.linalg.eigh(self._system)
            if not (
                len(bends) > count + 1
                and bends[count] < -options.REGULAR < options.REGULAR < bends[count + 1]
            ):
                return False
            self._inverse = axes / -bends @ axes.T
        return True

    def _step(self, slacks: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """Return the move, and the limits' scaled multipliers after it."""
        count, move, prices = len(self._free), np.zeros(len(self._scale)), prices.copy()
        errors = (
            (prices @ self._scaled)[self._free],
            [1 - prices @ self._leading],
            slacks[self._binding],
        )
        solved = self._inverse @ np.concatenate(errors)
        move[self._free] = solved[:count]
        prices[self._binding] += solved[count + 1 :]
        return move * self._scale, prices

    def _multipliers(self, point: Point, prices: Floats) -> Multipliers:
        own = prices * self._size / self._sizes
        by_bound = np.where(self._is_free, 0, -(own @ self._slopes))
        return Multipliers(point, own[: self._count], own[self._count :], by_bound)

    def refine(self, point: Point, like: Multipliers | None) -> tuple[Multipliers, Floats] | None:
        """Return the multipliers of an optimum of the rows, which hold its point; and the x to
        which one more step would lead."""
        programme, free, scale = self._programme, self._free, self._scale[self._free]
        slacks, prices, moved = self._slacks(point), np.zeros(len(self._sizes)), np.inf
        if like:
            prices[self._binding] = (np.append(like.rows, like.rules) * self._sizes / self._size)[
                self._binding
            ]
        elif self._linearise(point, True):
            prices = self._step(slacks, prices)[1]
        else:
            return None
        for _ in range(options.MOST_REFINEMENTS):
            if moved > options.SAME_HESSIAN and free.size:
                by_row = (prices * self._size / self._sizes)[: self._count]
                hessian, kinks = programme.curvature(point, point, by_row, self._reach)
                if kinks.gaps.size:
                    return None
                self._system[: len(free), : len(free)] = (
                    hessian[free][:, free] * scale * (scale / self._size)[:, None]
                )
            if not self._linearise(point, anew := moved > options.SAME_HESSIAN):
                return None
            move, prices = self._step(slacks, prices)
            length = float(abs(move / self._reach).max())
            if prices[self._signed].min() < 0 or length > options.FIRST_RADIUS:
                return None
            if length < options.LAST_DIGITS and self._is_met(slacks, prices):
                held = self._is_held(prices)
                return (self._multipliers(point, prices), point.x + move) if held else None
            x, moved = point.x + move, length + (0 if anew else moved)
            if not ((x >= self._region.lower) & (x <= self._region.upper)).all():
                return None
            if not (found := programme.evaluate(x, point)):
                return None
            rise = (prices / self._sizes)[: self._count] @ (found.rows.values - point.rows.values)
            if length > options.SAME_OPTIMUM and rise < 0 < slacks.min() + options.NEARLY_ACTIVE:
                return None  # a long step from a feasible point must raise the Lagrangian
            point, slacks = found, self._slacks(found)
        return None

    def _is_met(self, slacks: Floats, prices: Floats) -> bool:
        """Return whether the Karush-Kuhn-Tucker conditions hold for the free variables."""
        slope = abs(prices @ self._scaled)[self._free].max(initial=0)
        error = max(abs(prices) @ abs(slacks), -slacks.min(), abs(slacks[self._binding]).max())
        return bool(error <= options.GAIN and slope <= options.STATIONARITY)

    def _is_held(self, prices: Floats) -> bool:
        """Each bound must clearly push, or moving off it might gain at second order."""
        pushes = -(prices @ self._scaled) * self._side
        return bool(pushes[self._side != 0].min(initial=1) > options.ACTIVE)
