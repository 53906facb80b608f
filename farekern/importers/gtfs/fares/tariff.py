"""What the pricing of paths needs of a feed's fare rules."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, Protocol


class Place(NamedTuple):
    """What a tariff can tell about a stop or platform."""

    zones: frozenset[str]  # several where areas overlap
    ids: frozenset[str] = frozenset()  # its own and its station's, if a rule names them


class Ride(NamedTuple):
    """A stretch in one vehicle, in the terms of one tariff."""

    kinds: frozenset[Hashable]  # of the routes that a rider can choose from
    board: Place
    alight: Place
    passed: frozenset[Place]  # empty unless the tariff asks
    start_minute: float  # both are 0 on a path too short to reach any time limit
    end_minute: float
    walked: bool = False  # from another station, where the ride before it ended


class Tariff(Protocol):
    """A feed's fare rules. Routes of one kind are priced alike."""

    currency: str
    needs_passed: bool
    shortest_limit_minutes: float

    def kind(self, route: str) -> Hashable: ...

    def place(self, stop: str) -> Place:
        """Return what the rules know of a `stop_id` that trips call at or pass."""

    def names_ends(self, rides: Sequence[Ride]) -> bool:
        """Tell whether a rule names both where the journey begins and where it ends."""

    def price(self, rides: Sequence[Ride]) -> float:
        """Return the fare, or infinity where no rule gives one."""
