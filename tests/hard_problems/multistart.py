"""The referee's search for the best fares: scattered starts, then jumps from the best optimum.

Its effort is counted in evaluations and not in seconds, so a seed always gives the same result.
"""

import numpy as np

from hard_problems.polish import polish
from hard_problems.programme import BUDGETED, MODELS, PROFIT, ROOM
from hard_problems.records import RIVAL_TOLERANCE
from hard_problems.steps import StepSearch

SCATTERED = 90
EVALUATIONS = {ROOM: 300, PROFIT: 250, "max-r": 250, "max-p": 250, "max-s": 300}
EVALUATIONS |= dict.fromkeys(BUDGETED, 600)
LEVELS = np.append(0, np.geomspace(0.06, 150, 22))  # of μ × price


class Multistart:
    def __init__(self, programme, records, seed, effort=1):
        self.programme, self.records, self.effort = programme, records, effort
        self.sums, self.rules = programme.sums, programme.rules
        self.rng = np.random.default_rng([seed, 2])
        self.optima = {model: [] for model in EVALUATIONS}  # without the steps; the best first
        self.ends = {model: [] for model in EVALUATIONS}
        self.families = list(self.find_families())

    def find_families(self):
        """Yield (moves, variables) masks. No pair pays for two moves of one family."""
        rules = self.rules
        free = (rules.lower < rules.upper) & rules.paid
        each = np.eye(len(free), dtype=bool)
        for table in np.unique(rules.tables[free]):
            yield each[free & (rules.tables == table)]
        keyed = free & (rules.keys != "")
        if len(set(rules.tables[keyed])) > 1:
            yield np.array([keyed & (rules.keys == key) for key in np.unique(rules.keys[keyed])])

    def scatter(self):
        """Ladders of the listed fares, then tables at their own levels, with more or less noise."""
        rules, rng = self.rules, self.rng
        usual = rules.listed / np.median((rules.listed / rules.unit)[rules.paid])
        starts = [rules.listed, *(usual * level for level in LEVELS[:-3])]
        _, table_of = np.unique(rules.tables, return_inverse=True)
        for _ in range(int(SCATTERED * self.effort)):
            level = rng.uniform(np.log(0.1), np.log(12)) + rng.normal(0, 0.7, table_of.max() + 1)
            noise = rng.normal(0, rng.choice([0.1, 0.5, 1.2]), len(usual))
            start = usual * np.exp(level[table_of] + noise)
            starts.append(start * (rng.random(len(usual)) >= rng.choice([0, 0, 0.2, 0.5])))
        return [rules.repaired(start) for start in starts]

    def best_value(self, model):
        return self.optima[model][0].value if self.optima[model] else -np.inf

    def solve_from(self, model, start):
        """Return whether that led to better fares than any before."""
        before = self.best_value(model)
        found = polish(
            self.programme, model, start, known=np.array(self.ends[model]), to_beat=before
        )
        if found is None:
            return False
        assessment = self.records.offer(self.rules.fares(found.variables))
        if found.converged:
            self.ends[model].append(found.variables)
        if found.violation > 1e-6 or (model != ROOM and assessment.broken(model, 1e-6, ["steps"])):
            return False
        self.optima[model].append(found)
        self.optima[model].sort(key=lambda own: -own.value)
        return found.value > before + 1e-8

    def jumps(self, optimum):
        """Return starts that move some fares to another maximum of the Lagrangian, best first."""
        sums, rules, here = self.sums, self.rules, optimum.variables
        worth = np.tensordot(optimum.worth, sums.weights, 1)

        def by_pair(variables):
            point = sums.at(rules.fares(variables))
            excess = np.maximum(point.rises / self.programme.pair_ceiling - 1.001, 0)
            return (worth * point.by_pair).sum(axis=(0, 1)) - excess

        now, starts = by_pair(here), []
        for family in self.families:
            pairs, moved = family @ rules.pays.T, family.any(axis=0)
            ladder = np.where(moved, np.outer(LEVELS, rules.unit), here).clip(
                rules.lower, rules.upper
            )
            gains = np.array([pairs @ (by_pair(rung) - now) for rung in ladder])
            together = here.copy()
            for move, gain in zip(family, gains.T, strict=True):
                edged = np.pad(gain, 1, constant_values=-np.inf)
                maxima = (gain > edged[:-2] + 1e-10) & (gain >= edged[2:] - 1e-10)
                far = (abs(ladder - here) > 0.3 * here + 0.03 * rules.unit)[:, move].any(axis=1)
                maxima[0] = True  # free travel for some often pays under a budget
                for rung in np.flatnonzero(maxima & far):
                    start = np.where(move, ladder[rung], here)
                    starts.append((gain[rung], start, np.flatnonzero(move)))
                if gain.max() > 1e-9:
                    together[move] = ladder[gain.argmax(), move]
            if (together != here).any():
                starts.append((gains.max(axis=0).clip(0).sum(), together, ()))
        starts.sort(key=lambda own: -own[0])
        starts = [rules.repaired(start, moved) for _, start, moved in starts[:30]]
        if len(rules.matrix):  # the repair moved other fares too
            starts.sort(key=lambda start: -by_pair(start).sum())
        return starts

    def kick(self, here, jumps):
        """A random start near the best optimum."""
        rules, rng = self.rules, self.rng
        if self.programme.capped and rng.random() < 0.6:
            # Kinks part a maximum into ripples.
            return rules.repaired(
                here * rng.lognormal(0, rng.choice([0.02, 0.06, 0.15]), len(here))
            )
        start = here.copy()
        if len(jumps) > 1 and rng.random() < 0.6:
            for jump in rng.permutation(jumps[:12])[: rng.integers(2, 4)]:
                start = np.where(jump != here, jump, start)
            return rules.repaired(start)
        moved = rng.permutation(len(here))[: rng.integers(1, 4)]
        start[moved] = rules.unit[moved] * rng.choice(LEVELS[:-4], len(moved))
        return rules.repaired(start, moved)

    def improve(self, model, evaluations):
        """Jump from the best optimum. Each gain earns more evaluations, up to thrice as many."""
        last = self.sums.evaluations + 3 * evaluations
        improved = bool(self.optima[model])
        while improved and self.sums.evaluations < last:
            best = self.optima[model][0]
            jumps, improved = self.jumps(best), False
            until, tried = self.sums.evaluations + evaluations, 0
            while not improved and (self.sums.evaluations < until or tried < 3):
                # Two ranked jumps, then a random one.
                rank = tried - tried // 3
                ranked = tried % 3 < 2 and rank < len(jumps)
                improved = self.solve_from(
                    model, jumps[rank] if ranked else self.kick(best.variables, jumps)
                )
                tried += 1

    def explore(self, model, starts, assessments):
        """Solve from the other models' optima, then from the best starts that lie apart."""
        evaluations = EVALUATIONS[model] * self.effort
        until = self.sums.evaluations + evaluations / 2
        others = [own[0].variables for other, own in self.optima.items() if own and other != model]
        for start in [self.rules.listed, *others[:1]]:
            self.solve_from(model, start)
        merits = [
            own.objectives[model] / self.programme.scale(model)
            - 10 * sum(own.broken(model, RIVAL_TOLERANCE, ["steps"]).values())
            for own in assessments
        ]
        places = np.log(np.array(starts) / self.rules.unit + 0.3)[:, self.rules.paid]
        order = np.argsort(merits)[::-1]
        while len(order):
            self.solve_from(model, starts[order[0]])
            order = order[abs(places[order] - places[order[0]]).max(axis=1) > 0.7]
            if self.sums.evaluations > until:
                break
        self.improve(model, evaluations / 2)

    def search_steps(self, model):
        """Search around each of the best optima that could still beat the best stepped fares."""
        if not self.rules.steps.any():
            return
        search, values = StepSearch(self.programme, self.records, model), []
        for optimum in self.optima[model]:
            promising = optimum.value > search.best() / self.programme.scale(model) + 1e-8
            apart = all(
                (abs(optimum.variables - own) > 2 * self.rules.steps + 0.05 * own)[
                    self.rules.paid
                ].any()
                for own in values
            )
            if promising and apart and len(values) < 2 * self.effort:
                values.append(optimum.variables)
                search.around(optimum.variables)
        search.improve()

    def run(self):
        starts = self.scatter()
        assessments = [self.records.offer(self.rules.fares(start)) for start in starts]
        if max(own.objectives[ROOM] for own in assessments) < 0:
            self.explore(ROOM, starts, assessments)
            if self.best_value(ROOM) < -1e-6:
                return
        self.explore(PROFIT, starts, assessments)
        affordable = self.best_value(PROFIT) + self.programme.subsidy / self.sums.money > -1e-6
        models = [model for model in MODELS if affordable or model not in BUDGETED]
        for model in models:
            self.explore(model, starts, assessments)
        for model in (PROFIT, *models):
            for other in (PROFIT, *models):
                if other != model and self.optima[other]:
                    self.solve_from(model, self.optima[other][0].variables)
        for model in models:
            self.search_steps(model)
        if "max-d" not in self.records.fares:
            self.search_steps(PROFIT)

    def search_around(self, model, fares):
        """Search on from fares that beat all that were known."""
        self.solve_from(model, self.rules.variables(fares))
        self.improve(model, EVALUATIONS[model] * self.effort / 2)
        self.search_steps(model)
