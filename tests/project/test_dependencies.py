"""What the code assumes about NLopt and HiGHS."""

import nlopt
import numpy as np
import pytest

import farekern
from farekern.support.linear import quiet_highs
from tests.helpers.cities import MODELS, demo_scenario, moved, small_city


def bowl(x, grad):
    if grad.size:
        grad[:] = 2 * (x - [1, 2])
    return float(np.sum((x - [1, 2]) ** 2))


def optimiser(objective, algorithm=nlopt.LD_SLSQP):
    opt = nlopt.opt(algorithm, 2)
    opt.set_min_objective(objective)
    opt.set_xtol_rel(1e-10)
    opt.set_maxeval(200)
    return opt


def test_nlopt_reads_gradients_written_in_place():
    def constraints(values, x, grad):
        values[:] = x[0] + 2 * x[1] - 2.5, -x[0]
        if grad.size:
            grad[:] = [[1, 2], [-1, 0]]  # a row for each constraint

    opt = optimiser(bowl)
    opt.add_inequality_mconstraint(constraints, [1e-8, 1e-8])
    assert opt.optimize([0.1, 0.1]) == pytest.approx([0.5, 1])


def test_nlopt_passes_an_empty_gradient_when_it_needs_none():
    sizes = set()

    def objective(x, grad):
        sizes.add(grad.size)
        return bowl(x, grad)

    optimiser(objective, nlopt.LN_NELDERMEAD).optimize([0.1, 0.1])
    assert sizes == {0}


def test_nlopt_passes_on_an_error_from_the_callback():
    def objective(x, grad):
        raise farekern.InputError("no finite price")

    with pytest.raises(farekern.InputError, match="no finite price"):
        optimiser(objective).optimize([0, 0])


def test_nlopt_raises_its_own_class_when_stopped():
    def objective(x, grad):
        opt.force_stop()
        return bowl(x, grad)

    opt = optimiser(objective)
    with pytest.raises(nlopt.ForcedStop):
        opt.optimize([0, 0])


def test_nlopts_failures_must_be_caught_by_name():
    for failure in (nlopt.RoundoffLimited, nlopt.ForcedStop, nlopt.runtime_error):
        assert issubclass(failure, Exception)
        assert not issubclass(failure, RuntimeError)


def test_highs_takes_our_options():
    # It ignores an option that it does not know, or a value out of range.
    highs = quiet_highs()
    wanted = {"output_flag": False, "presolve": "off"}
    wanted |= {f"{side}_feasibility_tolerance": 1e-10 for side in ("primal", "dual")}
    assert {name: highs.getOptionValue(name)[1] for name in wanted} == wanted


def fresh(city):
    return farekern.load(demo_scenario(subsidy=2e5), instance=city)


def test_an_evaluation_has_the_same_bits_whatever_highs_solved_before():
    city = farekern.synthetic_city()
    used = fresh(city)
    trials = [moved(used.evaluate().fares, seed) for seed in range(4)]
    trials += [{"single[1]": 0.0}, dict.fromkeys(trials[0], 1e5)]
    expected = [fresh(city).evaluate(fares).to_dict() for fares in trials]
    for trial in np.random.default_rng(0).integers(len(trials), size=30):
        assert used.evaluate(trials[trial]).to_dict() == expected[trial]


@pytest.mark.parametrize("order", [MODELS, MODELS[::-1]], ids=["forwards", "backwards"])
def test_a_solve_has_the_same_bits_whatever_was_solved_before(order):
    used = fresh(small_city())
    today = used.evaluate().to_dict()
    for model in order:
        found, expected = (p.solve(model).to_dict() for p in (used, fresh(small_city())))
        for work in ("evaluations", "cuts"):  # what an earlier solve did need not be done again
            del found[work], expected[work]
        assert found == expected
        assert used.evaluate().to_dict() == today
