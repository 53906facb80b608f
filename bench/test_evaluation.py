"""One evaluation with gradients, on a synthetic city of the paper's size with two zones."""

import numpy as np
import ours
import pytest
from rival_numpy import AnyTariff, ZonesOnly, zones_design

import farekern

FARES = np.array([1.6, 2.5, 30.0, 55.0])  # single, then monthly; not those of the calibration
WORK = {"demand, revenue": False, "with Lemma 2": True}
THREADS = {"farekern, 1 thread": 1, "farekern, all cores": ours.CORES}
RIVALS = {
    "NumPy, any tariff": lambda city: AnyTariff(city, zones_design(city.zone)),
    "NumPy, zones only": ZonesOnly,
}


@pytest.fixture(scope="module")
def sides():
    instance = farekern.synthetic_city()
    city = ours.plain_arrays(ours.demo_problem(instance, threads=1))
    return {name: build(city) for name, build in RIVALS.items()} | {
        name: ours.evaluator(ours.demo_problem(instance, threads))
        for name, threads in THREADS.items()
    }


@pytest.mark.parametrize("side", [*RIVALS, *THREADS])
@pytest.mark.parametrize("work", WORK)
def test_evaluation(race, sides, work, side):
    arguments = FARES, WORK[work]
    found = sides[side](*arguments)
    for other in sides.keys() - {side}:
        np.testing.assert_allclose(found, sides[other](*arguments), rtol=1e-10, err_msg=other)
    race(work, side, sides[side], *arguments)
