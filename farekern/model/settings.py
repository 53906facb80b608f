"""Every key of a scenario, with its type, range and default."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

FORMAT_VERSION = 1
MOST_TRIPS = 5_000
MOST_STARTS = 1_000
LARGEST_NUMBER = 1e18
PAPER_MU = 1 / 30

Number = Annotated[float, Meta(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Amount = Annotated[float, Meta(ge=0, le=LARGEST_NUMBER)]
Positive = Annotated[float, Meta(ge=1 / LARGEST_NUMBER, le=LARGEST_NUMBER)]
Share = Annotated[float, Meta(ge=0, le=1)]
Rise = Annotated[float, Meta(gt=-1, le=LARGEST_NUMBER)]
Elasticity = Annotated[float, Meta(ge=-10, le=-0.0001)]
TripCount = Annotated[int, Meta(ge=1, le=MOST_TRIPS)]
TripWeights = Annotated[tuple[Amount, ...], Meta(min_length=1, max_length=MOST_TRIPS)]


class DemandSettings(Struct, frozen=True):
    mu: Positive | None = PAPER_MU  # None if the elasticity is given
    elasticity: Elasticity | None = None  # of demand today, as all prices rise together
    cost_damping: Share = 0.0
    value_of_time: Amount = 0.1
    car_fixed: Amount = 100.0
    car_per_km: Amount = 0.1
    max_trips: TripCount | None = None  # 60, or the length of trip_weights
    trip_weights: TripWeights | None = None
    days: Positive = 30.0
    share_floor: Annotated[float, Meta(ge=1e-12, lt=0.5)] = 1e-4
    ticket_nest: Annotated[float, Meta(ge=1e-6, le=1)] = 1.0
    counts: Literal["passengers", "trips"] = "passengers"
    ticket_constants: dict[str, Number] = {}  # money a period, added to a ticket's utility
    # Each is used only if the instance lacks that car column.
    transit_share: Annotated[float, Meta(ge=1e-9, le=1)] | None = None
    car_speed: Positive = 30.0
    car_detour: Positive = 1.3


class ServiceSettings(Struct, frozen=True):
    cost_scale: Amount = 1.0
    fixed_cost: Amount = 0.0
    today_cost: Positive | None = None  # of a period; it takes the place of cost_scale
    variable_share: Share | None = None  # of today's cost; by default all but fixed_cost
    load_factor: Positive = 1.0  # the part of a day's load that the frequencies must carry
    periods: Positive = 1.0  # how many times a day those frequencies are run
    min_frequency: Amount | dict[str, Amount] = 0.0  # for all lines, or by line or mode
    max_frequency: Amount | dict[str, Amount] | None = None


class SegmentSettings(Struct, frozen=True):
    """What is left out is as in [demand]."""

    share: Share | str | None = None  # of a pair's transit count; None takes the rest
    mu: Positive | None = None
    elasticity: Elasticity | None = None
    value_of_time: Amount | None = None
    max_trips: TripCount | None = None
    trip_weights: TripWeights | None = None
    tickets: tuple[str, ...] | None = None
    car: bool = True
    travel_rate: Annotated[float, Meta(gt=0, lt=1)] = 0.9  # of those without a car, today
    weight: Amount = 1.0  # of its benefit in a model's objective


class LimitSettings(Struct, frozen=True):
    min_demand: Amount | None = None
    min_revenue: Amount | None = None
    min_cost_recovery: Amount | None = None  # revenue / cost
    max_pair_rise: Rise | None = None  # in what the average rider pays, over today
    max_segment_rise: Rise | None = None
    max_trip_rise: Rise | None = None  # in any pair's price
    no_cheaper_longer_trip: bool = False
    no_cheaper_split: bool = False


class BandSettings(Struct, frozen=True):
    """Give one list of boundaries. A value on one is in the lower band only with `up_to`."""

    of: str = "km"
    up_to: tuple[Number, ...] | None = None
    below: tuple[Number, ...] | None = None
    names: tuple[str, ...] | None = None  # by default 1, 2, ...


FILE_KEYS = ("stops", "pairs", "stop_map")


class AttributeTableSettings(Struct, frozen=True):
    """Give one file, relative to the scenario."""

    stops: str | None = None
    pairs: str | None = None
    # For what the file leaves out: in every column, or by column.
    default: Number | bool | str | dict[str, Number | bool | str] | None = None
    symmetric: bool = False  # a pair's row holds for the way back too
    skip_unknown: bool = False  # leave out the rows of stops that the instance lacks
    stop_map: str | None = None  # a file of label and stop
    rows_are: Literal["origins", "destinations"] = "origins"  # of a square matrix

    @property
    def files(self) -> list[tuple[str, str]]:
        """Each file's key and name, the table's own first."""
        return [(key, name) for key in FILE_KEYS if (name := getattr(self, key))]


class PathSettings(Struct, frozen=True):
    """An attribute that is 1 if a pair's path passes any of these stops or links."""

    stops: tuple[str | int, ...] = ()
    links: tuple[tuple[str | int, str | int], ...] = ()
    one_way: bool = False  # a link counts only from its first stop to its second
    ends: bool = True  # a stop counts also where a trip starts or ends
    express: bool = True  # so does running past without a stop


class FareTableSettings(Struct, frozen=True):
    by: Annotated[tuple[str, ...], Meta(min_length=1, max_length=8)]  # attributes
    start: Amount | str  # a number, or a formula of attributes
    symmetric: bool = False  # one fare for both directions


class TariffSettings(Struct, frozen=True):
    tickets: dict[str, str]
    fares: dict[str, Any] = {}  # numbers, or tables of them
    rules: tuple[str, ...] = ()
    fixed: tuple[str, ...] = ()
    max_rise: Rise | None = None
    steps: dict[str, Positive] = {}
    discounts: dict[str, Any] = {}  # by segment: a share off, or a table by ticket
    tables: dict[str, FareTableSettings] = {}  # `fares` may give some of their members


class ModelSettings(Struct, frozen=True):
    maximise: dict[str, Number]  # each total's weight
    budget: bool = False  # cost <= revenue + subsidy
    aim: str | None = None  # what the sum stands for, in words


class ProposalSettings(Struct, frozen=True):
    """With neither fares nor a model, it is the tariff at its listed fares."""

    tariff: str | None = None  # by default the baseline
    fares: dict[str, Any] = {}  # numbers, or tables of them
    model: str | None = None
    overrides: dict[str, Any] = {}  # scenario keys, dotted or nested


class EquitySettings(Struct, frozen=True):
    shares: tuple[str, ...] = ()  # attributes from 0 to 1: each group's part of a pair's riders
    threshold: Share | dict[str, Share] | None = None  # for all groups, or by group
    test: Literal["rise", "share"] = "rise"  # which gap is held against the threshold


class LabelSettings(Struct, frozen=True):
    """What the report calls things. Each table is from the scenario's name to the reader's."""

    agency: str | None = None
    currency: str | None = None  # a code of ISO 4217, or a sign
    tickets: dict[str, str] = {}
    fares: dict[str, str] = {}  # a fare, or a whole table
    zones: dict[str, str] = {}
    groups: dict[str, str] = {}  # segments, and the shares of [equity]
    options: dict[str, str] = {}  # tariffs and proposals


class Settings(Struct, frozen=True):
    tariffs: dict[str, TariffSettings]
    baseline: str = ""  # may be left out if there is one tariff
    instance: str | None = None
    format: Annotated[int, Meta(ge=1)] = FORMAT_VERSION
    subsidy: Number | Literal["today"] = 0.0
    subsidy_change: Number = 0.0
    benefit: Literal["lemma2", "lemma2-plain", "logsum"] = "lemma2"
    starts: Annotated[int, Meta(ge=1, le=MOST_STARTS)] | None = None  # by the problem's size
    demand: DemandSettings = DemandSettings()
    demand_measure: Literal["riders", "passenger-km"] = "riders"  # what max-d counts
    service: ServiceSettings = ServiceSettings()
    limits: LimitSettings = LimitSettings()
    segments: dict[str, SegmentSettings] = {}
    bands: dict[str, BandSettings] = {}
    attributes: dict[str, AttributeTableSettings] = {}
    paths: dict[str, PathSettings] = {}
    models: dict[str, ModelSettings] = {}
    guesses: dict[str, Any] = {}  # keys, each with the value that was guessed for it
    periods_per_year: Positive = 12.0
    proposals: dict[str, ProposalSettings] = {}
    equity: EquitySettings = EquitySettings()
    labels: LabelSettings = LabelSettings()


COMPARISON_KEYS = ("periods_per_year", "proposals", "equity", "labels")  # no result depends on them
