"""What a solver's answers to one problem are worth."""

from typing import NamedTuple

import numpy as np

from tests.helpers.hard_problems.multistart import Multistart
from tests.helpers.hard_problems.polish import polish
from tests.helpers.hard_problems.programme import PROFIT, Programme
from tests.helpers.hard_problems.records import RIVAL_TOLERANCE, Records, digest
from tests.helpers.hard_problems.steps import StepSearch, neighbours

FORBIDDEN = (
    "crash",
    "not finite",
    "wrong objective",
    "optimal but infeasible",
    "optimal but locally improvable",
    "infeasible but feasible",
    "subsidy_needed too low",
)
GAP, FEASIBILITY, AGREEMENT = 1e-6, 1e-8, 1e-7
# Boxes about an answer, as parts of each fare, and the gain that each must hold for the answer to
# be no local optimum. The gains shrink a little faster than at a saddle. Without the small boxes,
# the next ripple of a capped tariff would count.
BOXES = ((1e-2, GAP), (1e-3, GAP / 200), (1e-4, GAP / 200**2))


class Verdict(NamedTuple):
    name: str
    gap: float | None = None  # below the best known, relatively
    detail: str = ""


class Referee:
    """Judges anything with a Solution's `status`, `fares`, `objective` and `subsidy_needed`."""

    def __init__(self, case, keep=None, effort=1):
        self.case, self.effort, self.programme = case, effort, Programme(case)
        self.rules, self.records = self.programme.rules, Records(self.programme, case, keep)
        if self.records.effort < effort:
            self.multistart().run()
            self.records.effort = effort
            self.records.write()

    def multistart(self):
        return Multistart(self.programme, self.records, self.case.seed, self.effort)

    def best(self, model):
        """Return the best known objective and its fares by name, or None if none are feasible."""
        if model not in self.records.fares:
            return None
        fares = dict(zip(self.rules.names, self.records.fares[model].tolist(), strict=True))
        return self.records.objectives[model], fares

    def vector(self, answer):
        return np.array([answer.fares[name] for name in self.rules.names], float)

    def assess(self, fares):
        return self.programme.assess(self.programme.sums.at(fares))

    def learn(self, answers):
        """Try every answer in every model, as it is and as a start."""
        programme, records, rules = self.programme, self.records, self.rules
        before, new = dict(records.objectives), []
        for model, answer in answers.items():
            fares = self.vector(answer)
            if np.isfinite(fares).all():
                records.offer(fares)
                key = digest(
                    [model, [f"{fare:.4g}" for fare in fares[rules.paid[rules.variable_of]]]]
                )
                new += [(model, fares)] * (key not in records.probed)
                records.probed.add(key)
        search, rng = self.multistart(), np.random.default_rng(0)
        aims = [
            *answers,
            *[PROFIT] * any(own.subsidy_needed is not None for own in answers.values()),
        ]
        for source, fares in new:
            variables = rules.variables(fares)
            # Off the answer by a little, since a local solve would not leave a saddle.
            nudged = variables + 0.003 * (variables + rules.unit) * rng.normal(size=len(variables))
            found = polish(programme, source, rules.repaired(nudged))
            records.offer(rules.fares(found.variables))
            # The multistart has already solved from the optima that it knew.
            objective = self.assess(fares).objectives[source]
            if source not in before or abs(programme.gap(source, objective, before[source])) > GAP:
                for model in aims:
                    if model in records.fares:
                        search.solve_from(model, variables)
        for model in aims:
            if model not in records.fares:
                continue
            if programme.gap(model, before.get(model, -np.inf), records.objectives[model]) > GAP:
                search.solve_from(model, rules.variables(records.fares[model]))
                search.improve(model)
                search.search_steps(model)
            elif new and rules.steps.any():
                StepSearch(programme, records, model).improve()
        records.write()

    def gain(self, model, fares, objective):
        assessment = self.records.offer(fares)
        if assessment.broken(model, RIVAL_TOLERANCE):
            return -np.inf
        return self.programme.gap(model, objective, assessment.objectives[model])

    def gains_in_box(self, model, here, objective, radius, least):
        rules, rng = self.rules, np.random.default_rng(0)
        reach = radius * (here + 0.1 * rules.unit) * (rules.steps == 0)
        lower, upper = np.maximum(here - reach, rules.lower), np.minimum(here + reach, rules.upper)

        def candidates():
            for start in (here, rng.uniform(lower, upper), rng.uniform(lower, upper)):
                yield polish(self.programme, model, start, lower, upper).variables
            for moved in np.eye(len(here), dtype=bool)[reach > 0]:
                yield from (np.where(moved, edge, here) for edge in (lower, upper))

        return any(self.gain(model, rules.fares(own), objective) > least for own in candidates())

    def local_gain(self, model, fares, objective):
        """Say how fares right beside these are better, if any are."""
        rules = self.rules
        here = rules.variables(fares)
        for neighbour, moved in neighbours(rules, here):
            if self.gain(model, rules.fares(neighbour), objective) > GAP:
                return f"{rules.names[rules.first_fare[moved]]} = {neighbour[moved]:g} is better"
        movable = ((rules.steps == 0) & (rules.lower < rules.upper)).any()
        if movable and all(self.gains_in_box(model, here, objective, *box) for box in BOXES):
            return "fares within 1% are better"
        return ""

    def judge_infeasible(self, model, answer):
        records = self.records
        if model in records.fares:
            return Verdict(
                "infeasible but feasible", None, f"{records.objectives[model]:.9g} is known"
            )
        if answer.subsidy_needed is None:
            return Verdict("right")
        # The answer's own fares are its evidence, and meet the limits to an answer's tolerance.
        own = self.assess(self.vector(answer))
        profits = [records.objectives[PROFIT]] if PROFIT in records.fares else []
        profits += [own.objectives[PROFIT]] * (not own.broken(PROFIT, FEASIBILITY))
        if not profits:
            return Verdict("subsidy_needed too low", None, "no known fares meet the limits")
        gap = self.programme.gap(PROFIT, -answer.subsidy_needed, max(profits))
        if abs(gap) <= GAP:
            return Verdict("right", gap)
        detail = f"{answer.subsidy_needed:.9g} against {-max(profits):.9g}"
        return Verdict(f"subsidy_needed too {'high' if gap > 0 else 'low'}", gap, detail)

    def judge(self, model, answer):
        fares = self.vector(answer)
        numbers = [own for own in (answer.objective, answer.subsidy_needed) if own is not None]
        if not np.isfinite([*fares, *numbers]).all():
            return Verdict("not finite")
        if answer.status == "infeasible":
            return self.judge_infeasible(model, answer)
        assessment, best = self.assess(fares), self.records.objectives.get(model)
        objective, broken = assessment.objectives[model], assessment.broken(model, FEASIBILITY)
        gap = None if best is None else self.programme.gap(model, objective, best)
        detail = ", ".join(f"breaks {name} by {breach:.1e}" for name, breach in broken.items())
        if answer.status != "optimal":
            return Verdict("not converged", gap, detail + "; none known" * (best is None))
        if broken:
            return Verdict("optimal but infeasible", gap, detail)
        if abs(self.programme.gap(model, answer.objective, objective)) > AGREEMENT:
            return Verdict("wrong objective", gap, f"{answer.objective:.9g} for {objective:.9g}")
        if gap is None or gap <= GAP:
            return Verdict("right", gap)
        detail = self.local_gain(model, fares, objective)
        return Verdict("optimal but locally improvable" if detail else "lower optimum", gap, detail)

    def verdicts(self, answers):
        """Judge a dictionary of answers by model."""
        self.learn(answers)
        verdicts = {model: self.judge(model, answer) for model, answer in answers.items()}
        self.records.write()
        return verdicts
