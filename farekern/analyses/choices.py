"""What travellers choose between: car or transit, which ticket, at what price."""

from itertools import pairwise
from numbers import Integral

import numpy as np

from farekern.analyses.bands import band_names, band_sums, round_edges
from farekern.analyses.table import Cell, Table
from farekern.errors import InputError
from farekern.model.car import find_car
from farekern.model.expression import linearise
from farekern.model.instance import Floats
from farekern.problem import Problem
from farekern.results import Result
from farekern_kernels import launch
from farekern_kernels.layout import DEMAND, PEOPLE, Request

_MOST_TRIP_BANDS = 20  # each costs one evaluation
_PRICE_BANDS = 40


def _modes(problem: Problem) -> dict[str, dict[str, Floats]]:
    pairs, car = problem.instance.pairs, find_car(problem.instance, problem._settings.demand)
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
    note = find_car(problem.instance, problem._settings.demand).note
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


def ticket_choice(problem: Problem, result: Result | None = None) -> Table:
    """Return each ticket's demand by trips a period, at a result's fares; by default today's."""
    result = result or problem.evaluate()
    market = problem._market(result.tariff)
    fares = market.tariff.vector(result.fares)
    most = max(group.riders.weights.shape[1] for group in market.groups)
    edges = [*range(0, most, -(-most // _MOST_TRIP_BANDS)), most]
    demand = np.zeros((len(edges) - 1, len(market.tariff.tickets)))
    request = Request(np.empty((0, len(market.rows))), np.empty(0, np.int32), True)
    for _, pricing, riders, tickets in market.groups:
        prices = pricing.prices(fares)
        for band, (low, high) in enumerate(pairwise(edges)):
            # Totals are linear in the weights, so the kernels can count one band alone.
            weights = np.zeros_like(riders.weights)
            weights[:, low:high] = riders.weights[:, low:high]
            if weights.any():
                work = (fares, prices, pricing.program, riders._replace(weights=weights), request)
                sums = launch.sum_totals(*work, affine=pricing.affine, threads=market.threads)
                demand[band, tickets] += sums.by_ticket[:, DEMAND]
    rows = [
        [low + 1, high, *sold] for (low, high), sold in zip(pairwise(edges), demand, strict=True)
    ]
    columns = ["from trips", "to trips", *market.tariff.tickets]
    return Table("Ticket choice by number of trips", columns, rows, "Demand is by the day.")


def usual_trips(problem: Problem) -> int:
    """Return the travellers' mean number of trips a period, rounded."""
    people = [segment.rho.sum() for segment in problem._travellers]
    weights = [segment.weights[PEOPLE] for segment in problem._travellers]
    means = [w @ np.arange(1, len(w) + 1) for w in weights]
    return round(float(np.average(means, weights=people)))


def price_by_distance(
    problem: Problem, result: Result | None = None, trips: int | None = None
) -> Table:
    """Return each ticket's price a trip over the pairs of each distance band.

    trips  how many trips a period share the price; by default the travellers' mean
    """
    trips = usual_trips(problem) if trips is None else trips
    if not (isinstance(trips, Integral) and trips >= 1):
        raise InputError(f"trips must be a whole number of 1 or more, not {trips!r:.80}.")
    result = result or problem.evaluate()
    tariff, km = problem._market(result.tariff).tariff, problem.instance.pairs.km
    bands = np.minimum(km * _PRICE_BANDS // (km.max() or 1), _PRICE_BANDS - 1)
    members = [np.flatnonzero(bands == band) for band in np.unique(bands)]
    rows: list[list[Cell]] = []
    for ticket, formula in tariff.tickets.items():
        value = linearise(formula, tariff.vector(result.fares), float(trips)).value
        price = np.broadcast_to(value, km.shape) / trips
        rows += [
            [ticket, km[at].mean(), price[at].mean(), price[at].min(), price[at].max()]
            for at in members
        ]
    prices = ("mean", "lowest", "highest")
    note = f"The price of a trip for someone who makes {trips} a period."
    return Table(
        "Price against distance",
        ["ticket", "km", *prices],
        rows,
        note,
        dict.fromkeys(prices, "fare"),
    )
