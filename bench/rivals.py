"""The rival evaluators for a problem, checked against farekern."""

from functools import cache

import casadi
import numpy as np
import ours
from rival_jax import MODES, JaxTariff
from rival_numpy import AnyTariff, ZonesOnly, zones_design
from threadpoolctl import OpenBLASController, ThreadpoolController, register
from timing import Side, fastest

BLAS_THREADS = sorted({1, ours.CORES})


class _CasadiBlas(OpenBLASController):
    """IPOPT brings a BLAS of its own, under a name that threadpoolctl does not know."""

    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _pools() -> ThreadpoolController:
    register(_CasadiBlas)
    casadi.has_nlpsol("ipopt")  # loads it
    return ThreadpoolController()


def with_blas_threads(side: Side, threads: int) -> Side:
    """Set BLAS's threads before each call, untimed: on small matrices one can beat several."""

    def prepare():
        _pools().limit(limits=threads, user_api="blas")
        return side.arguments()

    return Side(lambda arguments: side.call(*arguments), side.calls, prepare)


def best_blas(side: Side, rounds: int = 3) -> Side:
    sides = {threads: with_blas_threads(side, threads) for threads in BLAS_THREADS}
    return sides[fastest(sides, rounds)]


def checked(rival, problem, benefit: bool):
    expected = ours.evaluator(problem)(ours.FARES, benefit)
    np.testing.assert_allclose(rival(ours.FARES, benefit), expected, rtol=1e-10)
    return rival


def in_numpy(problem, benefit: bool = False):
    city = ours.plain_arrays(problem)
    return checked(AnyTariff(city, zones_design(city.zone)), problem, benefit)


def in_jax(problem, benefit: bool = False) -> dict:
    city = ours.plain_arrays(problem)
    design = zones_design(city.zone)
    return {f"JAX {m}": checked(JaxTariff(city, design, m), problem, benefit) for m in MODES}


def zones_only(problem, benefit: bool = False):
    return checked(ZonesOnly(ours.plain_arrays(problem)), problem, benefit)


def numpy_evaluations(problem, benefit: bool = False) -> Side:
    return best_blas(ours.evaluations(in_numpy(problem, benefit), benefit, 5))
