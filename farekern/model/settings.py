"""Every key of a scenario, with its type, range and default."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

FORMAT_VERSION = 1
MOST_TRIPS = 5_000
MOST_STARTS = 1_000
LARGEST_NUMBER = 1e18

Number = Annotated[float, Meta(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Amount = Annotated[float, Meta(ge=0, le=LARGEST_NUMBER)]
Positive = Annotated[float, Meta(ge=1 / LARGEST_NUMBER, le=LARGEST_NUMBER)]
TripCount = Annotated[int, Meta(ge=1, le=MOST_TRIPS)]
TripWeights = Annotated[tuple[Amount, ...], Meta(min_length=1, max_length=MOST_TRIPS)]


class DemandSettings(Struct, frozen=True):
    mu: Positive = 1 / 30
    value_of_time: Amount = 0.1
    car_fixed: Amount = 100.0
    car_per_km: Amount = 0.1
    max_trips: TripCount | None = None  # 60, or the length of trip_weights
    trip_weights: TripWeights | None = None
    days: Positive = 30.0
    share_floor: Annotated[float, Meta(ge=1e-12, lt=0.5)] = 1e-4
    ticket_nest: Annotated[float, Meta(ge=1e-6, le=1)] = 1.0
    counts: Literal["passengers", "trips"] = "passengers"
    # Each is used only if the instance lacks that car column.
    transit_share: Annotated[float, Meta(ge=1e-9, le=1)] | None = None
    car_speed: Positive = 30.0
    car_detour: Positive = 1.3


class ServiceSettings(Struct, frozen=True):
    cost_scale: Amount = 1.0


class TariffSettings(Struct, frozen=True):
    tickets: dict[str, str]
    fares: dict[str, Any] = {}  # numbers, or tables of them
    rules: tuple[str, ...] = ()


class Settings(Struct, frozen=True):
    tariffs: dict[str, TariffSettings]
    baseline: str = ""  # may be left out if there is one tariff
    instance: str | None = None
    format: Annotated[int, Meta(ge=1)] = FORMAT_VERSION
    subsidy: Number = 0.0
    benefit: Literal["lemma2", "lemma2-plain", "logsum"] = "lemma2"
    starts: Annotated[int, Meta(ge=1, le=MOST_STARTS)] | None = None  # by the problem's size
    demand: DemandSettings = DemandSettings()
    service: ServiceSettings = ServiceSettings()
