"""Who travels, before calibration: numbers, tastes and the car that they could take."""

from dataclasses import dataclass

import numpy as np

from farekern.errors import InputError
from farekern.model.car import find_car
from farekern.model.instance import Floats, Instance
from farekern.model.settings import DemandSettings

DEFAULT_TRIPS = 60
MOST_DEFAULT_TRIPS = 68  # past this, the paper's parabola is negative


@dataclass(frozen=True, eq=False)
class Travellers:
    """Arrays are by pair, except the weights, which are by number of trips."""

    mu: float
    nest: float
    weights: Floats  # (2, N): of people, and as counted in demand
    per_trip: float  # what a trip counts in demand; 0 where demand counts people
    rho: Floats
    share: Floats  # of transit, as observed and clipped
    odds_fixed: Floats  # log-odds of free transit, without y
    odds_per_trip: Floats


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


def find_travellers(instance: Instance, settings: DemandSettings) -> Travellers:
    pairs, mu, people = instance.pairs, settings.mu, trip_weights(settings)
    car = find_car(instance, settings)
    counted, everyone = people, pairs.transit + car.trips
    if not everyone.any():
        raise InputError("the instance has no trips. Import it again with its demand.")
    rho, share = everyone, pairs.transit / np.where(everyone > 0, everyone, 1)
    if settings.counts == "trips":
        counted = people * np.arange(1, len(people) + 1) / settings.days
        rho = everyone / counted.sum()
    slower = pairs.minutes - car.minutes
    return Travellers(
        mu=mu,
        nest=settings.ticket_nest,
        weights=np.array([people, counted]),
        per_trip=1 / settings.days if settings.counts == "trips" else 0.0,
        rho=rho,
        share=np.clip(share, settings.share_floor, 1 - settings.share_floor),
        odds_fixed=np.full(len(rho), mu * settings.car_fixed),
        odds_per_trip=mu * (settings.car_per_km * car.km - settings.value_of_time * slower),
    )
