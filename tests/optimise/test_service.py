"""The service programme alone, judged by the certificate of optimality that its duals give."""

from dataclasses import replace

import numpy as np
import pytest

from farekern.model.settings import ServiceSettings
from farekern.optimise.service import Service
from tests.helpers.cities import small_city

DAYS = 30


def service_of(city, **settings):
    return Service(city, DAYS, ServiceSettings(**settings), city.pairs.transit)


def passes(city):
    """Return how often each line (a column) passes each arc (a row)."""
    lines = city.lines
    each = np.split(lines.arcs, lines.start[1:-1])
    return np.array([np.bincount(arcs, minlength=len(city.arcs.km)) for arcs in each]).T


def with_costs(city, costs):
    return replace(city, lines=replace(city.lines, cost_per_km=np.array(costs, float)))


def with_copy(city, line, cost_per_km):
    """Return the city with one more line, which runs beside `line` at another cost."""
    old = city.lines
    arcs = old.arcs[old.start[line] : old.start[line + 1]]
    more = {"id": "copy", "mode": "bus", "capacity": 100.0, "cost_per_km": cost_per_km}
    more |= {"start": old.start[-1] + len(arcs), "arcs": arcs}
    return replace(
        city, lines=replace(old, **{k: np.append(getattr(old, k), v) for k, v in more.items()})
    )


def demands(city):
    factors = np.random.default_rng(0).uniform(0.2, 3, (4, len(city.pairs.km)))
    return [city.pairs.transit, *(factors * city.pairs.transit)]


def check_certificate(city, service, plan):
    """Each line is judged on its own scale, so that no dear one hides a cheap one's fault."""
    uses, served = passes(city), ~city.arcs.walk
    spare = (uses @ plan.places - plan.loads)[served]
    assert spare.min() >= -1e-9 * plan.loads.max()
    assert plan.arc_prices.min() >= 0
    assert (spare[plan.arc_prices[served] > 0] <= 1e-9 * plan.loads.max()).all()
    earned = plan.arc_prices @ uses / service.place_cost
    assert (earned[plan.places < service.most_places * (1 - 1e-9)] <= 1 + 1e-7).all()
    assert (earned[plan.places > service.least_places * (1 + 1e-9)] >= 1 - 1e-7).all()
    assert plan.cost == pytest.approx(service.place_cost @ plan.places + service.fixed_cost)
    assert plan.cost == pytest.approx(plan.arc_prices @ plan.loads + plan.base_cost, rel=1e-9)


def test_the_programmes_data_are_those_of_equation_10():
    city = small_city()
    service = service_of(city, load_factor=0.5, fixed_cost=7, min_frequency=2, max_frequency=9e3)
    places_a_run = city.lines.capacity / 0.5
    run_cost = DAYS * city.lines.cost_per_km * (city.arcs.km @ passes(city))
    assert service.place_cost == pytest.approx(run_cost / places_a_run)
    assert service.least_places == pytest.approx(2 * places_a_run)
    assert service.most_places == pytest.approx(9e3 * places_a_run)
    assert service.fixed_cost == 7
    plan = service.plan(city.pairs.transit)
    assert plan.places == pytest.approx(plan.frequencies * places_a_run)
    check_certificate(city, service, plan)


@pytest.mark.parametrize("cost_per_km", [1e6, 1e9, 1e12, 1e15, 1e18])
@pytest.mark.parametrize("key", ["fixed_cost", "today_cost", "min_frequency"])
def test_a_dear_unused_line_changes_nothing(cost_per_km, key):
    city = small_city()
    settings = {key: {str(city.lines.id[1]): 900} if key == "min_frequency" else 1e6}
    usual, dear = (service_of(c, **settings) for c in (city, with_copy(city, 0, cost_per_km)))
    for demand in demands(city):
        expected, found = usual.plan(demand), dear.plan(demand)
        assert found.cost == pytest.approx(expected.cost, rel=1e-12)
        assert found.arc_prices == pytest.approx(expected.arc_prices, rel=1e-9, abs=1e-9)
        assert found.frequencies[-1] == 0


FACTORS = [[1e6], [1e12], [1e17], [1e-6], [1e-12], [1e-30], [1e12, 1e-12], [1e5, 1e11, 1e17]]


@pytest.mark.slow_but_first
@pytest.mark.parametrize("factors", FACTORS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_plans_are_optimal_however_dear_or_cheap_the_lines_that_are_needed(factors, seed):
    city = small_city(seed)
    for line in range(len(city.lines.id)):
        costs = city.lines.cost_per_km.copy()
        costs[np.arange(line, line + len(factors)) % len(costs)] *= factors
        odd = with_costs(city, costs)
        service = service_of(odd)
        for demand in demands(city):
            check_certificate(odd, service, service.plan(demand))


@pytest.mark.parametrize("line", range(5))
def test_a_dear_line_costs_nothing_once_nobody_needs_it(line):
    city = small_city()
    uses, pairs = passes(city), city.pairs
    its_own = (uses.sum(axis=1) == uses[:, line]) & (uses[:, line] > 0)
    needs_it = np.array([its_own[arcs].any() for arcs in np.split(pairs.arcs, pairs.start[1:-1])])
    found = []
    for cost_per_km in (1e4, 1e12, 1e18):
        costs = np.where(np.arange(5) == line, cost_per_km, city.lines.cost_per_km)
        found.append(service_of(with_costs(city, costs)).plan(pairs.transit * ~needs_it).cost)
    assert found == pytest.approx([found[0]] * 3, rel=1e-12)
