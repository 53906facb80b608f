"""Who travels, before calibration: numbers, tastes and the car that they could take."""

from collections.abc import Mapping
from dataclasses import dataclass
from dataclasses import replace as replace_fields

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from farekern.errors import InputError, located, suggest
from farekern.model.attributes import Attributes
from farekern.model.car import find_car
from farekern.model.instance import Floats, Instance
from farekern.model.settings import DemandSettings, SegmentSettings, Settings
from farekern_kernels import launch
from farekern_kernels.layout import COUNTED, PEOPLE, WORTH
from farekern_kernels.simd import LANES

DEFAULT_TRIPS = 60
MOST_DEFAULT_TRIPS = 68  # past this, the paper's parabola is negative
SHARE_TOLERANCE = 2e-3  # shares typed to three decimals may miss 1 by this much


@dataclass(frozen=True, eq=False)
class Travellers:
    """One segment. Arrays are by pair, except the weights, which are by number of trips."""

    name: str  # "" where the scenario has no segments
    mu: float  # 1 until it is solved for, if there is an elasticity
    elasticity: float | None
    cost_damping: float
    pair_damping: Floats  # times trip_damping and mu, μ′ of (14); both are 1 until calibrated
    trip_damping: Floats
    nest: float
    weights: Floats  # (2, N): of people, and as counted in demand
    per_trip: float  # what a trip counts in demand; 0 where demand counts people
    counts: Floats  # its part of the transit counts
    rho: Floats
    share: Floats  # of transit, as observed and clipped
    captive: NDArray[np.bool_]  # where that share was clipped for want of drivers
    car_km: Floats  # a period, of each one counted who does not ride; 0 without a car
    odds_fixed: Floats  # log-odds of free transit; without y until calibrated
    odds_per_trip: Floats
    tickets: tuple[str, ...] | None  # those that they may buy; None for all
    ticket_constants: Mapping[str, float]
    benefit_weight: float

    @property
    def riders_today(self) -> Floats:
        """As counted in demand."""
        return np.asarray(self.rho * self.share * self.weights[1].sum())

    @property
    def everyone(self) -> Floats:
        """Riders and all others, as counted in demand."""
        return np.asarray(self.rho * self.weights[1].sum())

    @property
    def trips(self) -> Floats:
        return np.arange(1.0, self.weights.shape[1] + 1)

    def by_cell(self, *, rows_in_lanes: bool) -> Floats:
        """Return what the kernels' `Riders` hold under that name."""
        worth = self.weights[PEOPLE] / self.trip_damping
        by_trips = np.array([*self.weights, self.trips, self.trip_damping, worth])
        cells = launch.by_cell(by_trips, rows_in_lanes)
        cells[[PEOPLE, COUNTED, WORTH], len(worth) * (LANES if rows_in_lanes else 1) :] = 0
        return cells

    def with_mu(self, mu: float) -> "Travellers":
        """Return these travellers, not yet calibrated, with another μ."""
        fixed, per_trip = (odds / self.mu * mu for odds in (self.odds_fixed, self.odds_per_trip))
        return replace_fields(self, mu=mu, odds_fixed=fixed, odds_per_trip=per_trip)

    def on_pairs(self, pairs: NDArray[np.integer]) -> "Travellers":
        names = ["pair_damping", "counts", "rho", "share", "captive", "car_km"]
        names += ["odds_fixed", "odds_per_trip"]
        return replace_fields(self, **{name: getattr(self, name)[pairs] for name in names})


def trip_weights(settings: DemandSettings) -> Floats:
    """Return w_1…w_N."""
    count = settings.max_trips or DEFAULT_TRIPS
    if settings.trip_weights is not None:
        weights = np.array(settings.trip_weights)
        if settings.max_trips not in (None, len(weights)):
            raise InputError(
                f"max_trips is {count}, but trip_weights has {len(weights)} values. "
                "Leave max_trips out, or make them agree."
            )
        if not weights.sum() > 0:
            raise InputError("trip_weights are all 0. At least one must be positive.")
    elif count > MOST_DEFAULT_TRIPS:
        raise InputError(
            f"max_trips = {count}: past {MOST_DEFAULT_TRIPS} trips the default weights are "
            "negative. Give trip_weights of your own."
        )
    else:
        weights = 1 - (np.arange(1, count + 1) - 30) ** 2 / 1500
    return np.asarray(weights / weights.sum())


def _shares(segments: Mapping[str, SegmentSettings], attributes: Attributes, pairs: int) -> Floats:
    """Return (segments, pairs): each segment's part of each pair's transit count."""
    shares = np.zeros((len(segments), pairs))
    for row, (name, segment) in zip(shares, segments.items(), strict=True):
        with located(f"segments.{name}.share"):
            share = segment.share
            if isinstance(share, str) and share not in attributes:
                raise InputError(f"unknown attribute {share!r}. {suggest(share, attributes)}")
            row[:] = attributes.numbers(share) if isinstance(share, str) else share or 0.0
            if (wrong := (row < 0) | (row > 1)).any():
                pair = int(wrong.argmax())
                raise InputError(
                    f"{row[pair]:g} for {attributes.pair_name(pair)} is not from 0 to 1."
                )
    open_ended = [row for row, segment in enumerate(segments.values()) if segment.share is None]
    if len(open_ended) > 1:
        raise InputError("only one segment may leave out its share, to take the rest.")
    shares[open_ended] = np.maximum(1 - shares.sum(axis=0), 0)
    total = shares.sum(axis=0)
    if (wrong := abs(total - 1) > SHARE_TOLERANCE).any():
        pair = int(wrong.argmax())
        raise InputError(
            f"the segments' shares add up to {total[pair]:g}, not 1, for "
            f"{attributes.pair_name(pair)}. Leave one share out, and it takes the rest."
        )
    return np.asarray(shares / total)


def _own_settings(demand: DemandSettings, segment: SegmentSettings) -> DemandSettings:
    if segment.max_trips is not None or segment.trip_weights is not None:
        demand = replace(demand, max_trips=segment.max_trips, trip_weights=segment.trip_weights)
    if segment.mu or segment.elasticity:
        demand = replace(demand, mu=segment.mu, elasticity=segment.elasticity)
    if segment.value_of_time is not None:
        demand = replace(demand, value_of_time=segment.value_of_time)
    return demand


def _check_ticket_names(settings: Settings) -> None:
    known = dict.fromkeys(name for tariff in settings.tariffs.values() for name in tariff.tickets)
    lists = {f"segments.{name}.tickets": s.tickets or () for name, s in settings.segments.items()}
    lists["demand.ticket_constants"] = tuple(settings.demand.ticket_constants)
    for key, names in lists.items():
        for name in names:
            if name not in known:
                raise InputError(f"{key}: no tariff has a ticket {name!r}. {suggest(name, known)}")


def require_trips(instance: Instance) -> None:
    if not (instance.pairs.transit.any() or (instance.pairs.car > 0).any()):
        raise InputError("the instance has no trips. Import it again with its demand.")


def find_travellers(
    instance: Instance, settings: Settings, attributes: Attributes
) -> tuple[Travellers, ...]:
    """Divide each pair's riders among the segments, and its drivers among those with a car."""
    _check_ticket_names(settings)
    pairs, car, floor = (
        instance.pairs,
        find_car(instance, settings.demand),
        settings.demand.share_floor,
    )
    everyone = pairs.transit + car.trips
    unclipped = pairs.transit / np.where(everyone > 0, everyone, 1)
    observed = np.clip(unclipped, floor, 1 - floor)
    segments = settings.segments or {"": SegmentSettings()}
    parts = _shares(segments, attributes, len(everyone))
    with_car = parts[[segment.car for segment in segments.values()]].sum(axis=0)
    found = []
    for part, (name, segment) in zip(parts, segments.items(), strict=True):
        own = _own_settings(settings.demand, segment)
        with located(f"segments.{name}" if name else "demand"):
            people = trip_weights(own)
        mu, per_trip = own.mu or 1.0, 1 / own.days if own.counts == "trips" else 0.0
        counted = people * np.arange(1, len(people) + 1) * per_trip if per_trip else people
        if segment.car:
            size = observed + (1 - observed) / np.where(with_car > 0, with_car, 1)
            slower = pairs.minutes - car.minutes
            fixed, by_trip = own.car_fixed, own.car_per_km * car.km - own.value_of_time * slower
        else:
            size, fixed, by_trip = observed / segment.travel_rate, 0.0, np.zeros(len(part))
        found.append(
            Travellers(
                name=name,
                mu=mu,
                elasticity=own.elasticity,
                cost_damping=own.cost_damping,
                pair_damping=np.ones(len(part)),
                trip_damping=np.ones(len(people)),
                nest=own.ticket_nest,
                weights=np.array([people, counted]),
                per_trip=per_trip,
                counts=part * pairs.transit,
                rho=part * size * everyone / counted.sum(),
                share=observed / size,
                captive=(unclipped > observed) & segment.car,
                car_km=own.days * car.km * segment.car,
                odds_fixed=np.full(len(part), mu * fixed),
                odds_per_trip=mu * by_trip,
                tickets=segment.tickets,
                ticket_constants=own.ticket_constants,
                benefit_weight=segment.weight,
            )
        )
    return tuple(found)
