"""What the local solver needs of a programme.

A programme has some functions of x. It maximises the least of the first few, the objectives, and
keeps the others at 0 or more. A function may be the least of many smooth pieces. A point lists
only some of them as *rows*, and `tighten` adds those that turn out to matter (row generation).
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from farekern.support.matrices import Floats, Kinks, Matrix

DEFINITION = -1  # in place of a function: a row that ties auxiliary variables to x


class Rows(NamedTuple):
    """A linearisation. Auxiliary variables follow x, and stand at their best values for this x."""

    function: NDArray[np.intp]  # that each row is a piece of
    values: Floats
    jacobian: Matrix
    auxiliary_room: Floats = np.empty((2, 0))  # how far each may fall, negated, and rise


class Point(Protocol):
    @property
    def x(self) -> Floats: ...

    @property
    def rows(self) -> Rows: ...

    @property
    def levels(self) -> Floats:
        """Each function's true value."""

    @property
    def sizes(self) -> Floats:
        """The size of each function's terms, the same for all objectives."""


class Multipliers(NamedTuple):
    """What the objective gains if each row, rule or bound gives way by one of its own units."""

    point: Any  # whose rows they belong to
    rows: Floats
    rules: Floats
    bounds: Floats

    @property
    def by_function(self) -> Floats:
        return np.bincount(self.point.rows.function + 1, self.rows, len(self.point.sizes) + 1)[
            1:
        ].astype(float)


class Curvature(NamedTuple):
    hessian: Matrix
    kinks: Kinks


class Programme(Protocol):
    @property
    def objectives(self) -> int: ...

    def evaluate(self, x: Floats, like: Any) -> Point | None:
        """Return x with the same rows as the point `like`; None if something is not finite."""

    def tighten(self, point: Any, by: Any) -> Point:
        """Return `point` with the rows that are least at `by`; itself, if it has them all."""

    def curvature(self, point: Any, like: Any, multipliers: Floats, reach: Floats) -> Curvature:
        """Differentiate the rows of `like`, weighted, at `point`. Kinks are those within reach."""
