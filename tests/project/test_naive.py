"""The reference is checked against definitions before anything is checked against it."""

import numpy as np
import pytest
from scipy.integrate import quad

from tests.helpers.cities import moved, scenario_with, small_city
from tests.helpers.naive import TOTALS, Naive, lemma2, lemma2_plain


@pytest.mark.parametrize("z", [-40, -7, -6.9, -1, 0, 0.3, 3, 25])
def test_the_dilogarithm_is_the_integral_of_the_log_sum(z):
    integral, _ = quad(lambda t: np.logaddexp(0, t), z - 80, z, epsabs=0, epsrel=1e-13)
    assert lemma2(z) == pytest.approx(integral, rel=1e-12, abs=0)


def test_twenty_plain_terms_fall_short_at_zero():
    assert np.pi**2 / 12 - lemma2_plain(0.0) == pytest.approx(1.19e-3, abs=5e-6)


@pytest.mark.parametrize("demand", [{}, {"ticket_nest": 0.4, "counts": "trips"}], ids=str)
def test_each_slope_matches_central_differences(demand):
    naive = Naive(small_city(), scenario_with(5, **demand))
    fares = moved(naive.listed(), seed=1)
    gradient = naive.gradient(fares)
    for name, fare in fares.items():
        step = 1e-5 * fare
        up, down = (naive.by_pair(fares | {name: fare + change}) for change in (step, -step))
        for total in TOTALS:
            difference = (up[total] - down[total]).sum() / (2 * step)
            assert gradient[total][name] == pytest.approx(difference, rel=1e-7), (total, name)
