"""The car's side of each pair: observed where the instance has it, else assumed."""

from typing import NamedTuple

import numpy as np

from farekern.errors import InputError
from farekern.model.instance import Floats, Instance
from farekern.model.settings import DemandSettings

EARTH_RADIUS_KM = 6371.0088


class Car(NamedTuple):
    trips: Floats
    km: Floats
    minutes: Floats
    note: str  # what was assumed, or ""


def straight_km(instance: Instance) -> Floats:
    """Return each pair's great-circle distance; NaN where a stop has no coordinates."""
    lat, lon = np.radians(instance.stops.lat), np.radians(instance.stops.lon)
    a, b = instance.pairs.origin, instance.pairs.destination
    across = np.cos(lat[a]) * np.cos(lat[b]) * np.sin((lon[a] - lon[b]) / 2) ** 2
    half_chord = np.sqrt(np.sin((lat[a] - lat[b]) / 2) ** 2 + across)
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(half_chord, 1)))


def find_car(instance: Instance, settings: DemandSettings) -> Car:
    pairs, assumed = instance.pairs, []
    trips, km, minutes = pairs.car, pairs.car_km, pairs.car_minutes
    if np.isnan(trips).any():
        share = settings.transit_share
        if share is None:
            raise InputError(
                "the instance has no car trips. Set demand.transit_share to transit's assumed "
                "share of all trips, such as 0.25, or start from `farekern init`."
            )
        trips = pairs.transit * (1 - share) / share
        assumed.append(f"transit carries {100 * share:.3g}% of every pair's trips")
    if np.isnan(km).any():
        straight = straight_km(instance)
        km = settings.car_detour * np.where(np.isnan(straight), pairs.km, straight)
        base = "transit path" if np.isnan(straight).all() else "straight line"
        assumed.append(f"cars go {settings.car_detour:g} times the {base}")
    if np.isnan(minutes).any():
        minutes = 60 * km / settings.car_speed
        assumed.append(f"cars drive at {settings.car_speed:g} km/h")
    note = f"Car data are assumptions, not counts: {'; '.join(assumed)}." if assumed else ""
    return Car(trips, km, minutes, note)
