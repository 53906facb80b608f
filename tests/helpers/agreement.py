"""Compare a problem's totals and slopes with those of the naive reference."""

import pytest

import farekern
from tests.helpers.cities import small_city
from tests.helpers.naive import TOTALS, Naive


def both(scenario, city=None):
    city = city or small_city()
    return farekern.load(scenario, instance=city), Naive(city, scenario)


def assert_agree(problem, naive, fares, tariff=None):
    got = problem.evaluate(fares, tariff=tariff, gradient=True).to_dict()
    want, today = naive.totals(fares, tariff), naive.totals(tariff=tariff)
    for total in TOTALS:
        # A total that has all but vanished is judged on the scale of today's.
        assert got[total] == pytest.approx(want[total], rel=1e-9, abs=1e-14 * today[total]), total
    # The linear programme is solved to a tolerance; the sums above are not.
    assert got["cost"] == pytest.approx(want["cost"], rel=1e-7, abs=1e-12 * today["cost"])

    slopes_today = naive.gradient(tariff=tariff)
    for total, slopes in naive.gradient(fares, tariff).items():
        # A slope of revenue is a difference of large sums, so its error goes by its neighbours.
        floor = 1e-10 * max(map(abs, slopes.values()))
        floor += 1e-14 * max(map(abs, slopes_today[total].values()))
        assert got["gradient"][total] == pytest.approx(slopes, rel=1e-8, abs=floor), total
