"""What travellers choose between: car or transit, which ticket, at what price."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from farekern.analyses.bands import band_names, band_sums, round_edges
from farekern.errors import InputError, whole_number
from farekern.model.car import find_car
from farekern.model.expression import linearise
from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern.problem import Problem, engine_of
from farekern.results import Result
from farekern.storage.table import Cell, Table
from farekern_kernels.layout import DEMAND, PEOPLE

_MOST_TRIP_BANDS = 20  # each costs one evaluation
_PRICE_BANDS = 40


def _modes(problem: Problem) -> dict[str, dict[str, Floats]]:
    pairs = problem.instance.pairs
    car = find_car(problem.instance, engine_of(problem).settings.demand)
    return {
        "transit": {"trips": pairs.transit, "minutes": pairs.minutes, "km": pairs.km},
        "car": {"trips": car.trips, "minutes": car.minutes, "km": car.km},
    }


def car_and_transit(problem: Problem) -> Table:
    """Return each mode's trips a day, and their mean time and distance."""
    rows = []
    for name, mode in _modes(problem).items():
        trips = mode["trips"].sum()
        means = [
            (mode[of] * mode["trips"]).sum() / trips if trips else None for of in ("minutes", "km")
        ]
        rows.append([name, trips, *means])
    note = find_car(problem.instance, engine_of(problem).settings.demand).note
    return Table("Car and transit", ["mode", "trips a day", "mean minutes", "mean km"], rows, note)


def trips_by_length(problem: Problem, by: str = "km") -> Table:
    """Return each mode's trips a day in bands of its own "km" or "minutes"."""
    if by not in ("km", "minutes"):
        raise InputError(f'by must be "km" or "minutes", not {by!r:.80}.')
    modes = _modes(problem)
    each = [round_edges(mode[by], mode["trips"], 25) for mode in modes.values()]
    edges = max(each, key=lambda found: found[-1])
    sums = [band_sums(mode[by], mode["trips"], edges) for mode in modes.values()]
    rows = list(zip(band_names(edges), edges, *sums, strict=True))
    return Table(f"Trips by {by}", [by, "from", *modes], rows, styles={"from": "plain"})


def demand_by_trips(
    market: Market, fares: Floats, most_bands: int
) -> tuple[list[tuple[int, int]], Floats]:
    """Return bands of trips a period, first to last, and each band's demand by ticket."""
    most = max(len(who.trips) for who in market.segments)
    edges = [*range(0, most, -(-most // most_bands)), most]
    bands = [(low + 1, high) for low, high in pairwise(edges)]

    def within(low: int, high: int) -> Floats:
        # Totals are linear in the weights, so the kernels can count one band alone.
        segments = [
            replace(who, weights=who.weights * ((low <= who.trips) & (who.trips <= high)))
            for who in market.segments
        ]
        return market.serving(segments).sums(fares).by_ticket[:, DEMAND]

    return bands, np.array([within(*band) for band in bands])


def ticket_choice(problem: Problem, result: Result | None = None) -> Table:
    """Return each ticket's demand by trips a period, at a result's fares; by default today's."""
    result = result or problem.evaluate()
    market = engine_of(problem).market(result.tariff)
    bands, demand = demand_by_trips(market, market.tariff.vector(result.fares), _MOST_TRIP_BANDS)
    rows = [[*band, *sold] for band, sold in zip(bands, demand, strict=True)]
    columns = ["from trips", "to trips", *market.tariff.tickets]
    return Table("Ticket choice by number of trips", columns, rows, "Demand is by the day.")


def usual_trips(problem: Problem) -> int:
    """Return the travellers' mean number of trips a period, rounded."""
    people = [segment.rho.sum() for segment in engine_of(problem).travellers]
    weights = [segment.weights[PEOPLE] for segment in engine_of(problem).travellers]
    means = [w @ np.arange(1, len(w) + 1) for w in weights]
    return round(float(np.average(means, weights=people)))


def price_by_distance(
    problem: Problem, result: Result | None = None, trips: int | None = None
) -> Table:
    """Return each ticket's price a trip over the pairs of each distance band.

    trips  how many trips a period share the price; by default the travellers' mean
    """
    trips = usual_trips(problem) if trips is None else whole_number("trips", trips)
    result = result or problem.evaluate()
    tariff, km = engine_of(problem).market(result.tariff).tariff, problem.instance.pairs.km
    bands = np.minimum(km * _PRICE_BANDS // (km.max() or 1), _PRICE_BANDS - 1)
    members = [np.flatnonzero(bands == band) for band in np.unique(bands)]
    rows: list[list[Cell]] = []
    formulas = [*tariff.tickets.items()]
    for segment, own in tariff.discounted.items():
        formulas += [(f"{ticket}, for {segment}", formula) for ticket, formula in own.items()]
    for ticket, formula in formulas:
        value = linearise(formula, tariff.vector(result.fares), float(trips)).value
        price = np.broadcast_to(value, km.shape) / trips
        rows += [
            [ticket, km[at].mean(), price[at].mean(), price[at].min(), price[at].max()]
            for at in members
        ]
    prices = ("mean", "lowest", "highest")
    note = f"The price of a trip for someone who makes {trips} a period."
    note += " A discounted price names its segment." * bool(tariff.discounted)
    return Table(
        "Price against distance",
        ["ticket", "km", *prices],
        rows,
        note,
        dict.fromkeys(prices, "fare"),
    )
