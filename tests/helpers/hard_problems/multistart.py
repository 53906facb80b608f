"""The referee's search for the best fares: scattered starts, then jumps from the best optimum.

Its effort is counted in evaluations and not in seconds, so a seed always gives the same result.
"""

from itertools import count, product

import numpy as np

from tests.helpers.hard_problems.polish import polish
from tests.helpers.hard_problems.programme import BUDGETED, MODELS, PROFIT, ROOM
from tests.helpers.hard_problems.records import RIVAL_TOLERANCE
from tests.helpers.hard_problems.steps import StepSearch

SCATTERED = 60
LEVELS = np.append(0, np.geomspace(0.06, 150, 22))  # of μ × price
RIPPLES = np.geomspace(0.75, 1 / 0.75, 19)  # of a fare, since a cap's kinks part its maximum
# A stage ends after so many solves in a row that find nothing new, or so many evaluations. It gets
# more where the budget is at stake, and where it has met several optima.
PATIENCE, EVALUATIONS, MOST_GAINS = 4, 110, 15
# The models whose optima are a model's first starts.
RELATED = {PROFIT: [ROOM], "max-r": [PROFIT], "max-p": [PROFIT, "max-r"], "max-d": [PROFIT]}
RELATED |= {"max-b": [PROFIT, "max-d"], "max-s": [PROFIT, "max-b"]}


def maxima(heights):
    """Yield each local maximum's height, by a parabola, and its place.

    The first place always counts, since under a budget it can pay to let some travel free.
    """
    yield heights[0], 0
    for place in range(1, len(heights)):
        left, here, right = np.append(heights, heights[-1])[place - 1 : place + 2]
        if here > left + 1e-10 and here >= right:
            yield here + (right - left) ** 2 / (8 * (2 * here - left - right)), place


class Multistart:
    def __init__(self, programme, records, seed, effort=1):
        self.programme, self.records, self.effort = programme, records, effort
        self.sums, self.rules = programme.sums, programme.rules
        self.rng = np.random.default_rng([seed, 2])
        self.optima = {model: [] for model in programme.rows}  # without the steps; the best first
        self.ends = {model: [] for model in programme.rows}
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
        known, to_beat = np.array(self.ends[model]), self.best_value(model)
        found = polish(self.programme, model, start, known=known, to_beat=to_beat)
        if found is None:
            return
        assessment = self.records.offer(self.rules.fares(found.variables))
        if found.converged:
            self.ends[model].append(found.variables)
        feasible = model == ROOM or not assessment.broken(model, 1e-6, ["steps"])
        if feasible and found.violation < 1e-6:
            self.optima[model].append(found)
            self.optima[model].sort(key=lambda own: -own.value)

    def try_starts(self, model, starts, until_gain=False):
        """Solve from one start after another while that is worthwhile. Return whether it gained."""
        before, dull, first = self.best_value(model), 0, self.sums.evaluations
        for tried, start in enumerate(starts, 1):
            known = self.distinct_optima(model)
            self.solve_from(model, start)
            if until_gain and self.best_value(model) > before + 1e-7:
                return True
            dull = 0 if self.distinct_optima(model) > known else dull + 1
            effort = self.effort * (2 if model in (PROFIT, *BUDGETED) else 1)
            effort *= 1.7 if known > 2 else 1
            spent = self.sums.evaluations - first > EVALUATIONS * effort
            if dull >= PATIENCE * effort or (spent and tried >= 3):
                break
        return False

    def distinct_optima(self, model):
        return len({round(own.value, 6) for own in self.optima[model]})

    def ladders(self, here):
        """Yield (rungs, variables) values for each variable to try, and the least real move."""
        yield np.outer(LEVELS, self.rules.unit), 0.3 * here + 0.03 * self.rules.unit
        if self.programme.capped:
            yield np.outer(RIPPLES, here), 0.01 * here

    def jumps(self, optimum):
        """Return starts that move some fares to another maximum of the Lagrangian, best first."""
        sums, rules, here = self.sums, self.rules, optimum.variables
        worth = np.tensordot(optimum.worth, sums.weights, 1)

        def by_pair(variables):
            point = sums.at(rules.fares(variables))
            excess = np.maximum(point.rises / self.programme.pair_ceiling - 1.001, 0)
            return (worth * point.by_pair).sum(axis=(0, 1)) - excess

        now, starts = by_pair(here), []
        for family, (values, least_move) in product(self.families, self.ladders(here)):
            ladder = np.where(family.any(axis=0), values, here).clip(rules.lower, rules.upper)
            ladder = ladder[np.diff(ladder, axis=0, prepend=-1).any(axis=1)]
            gains = np.array([by_pair(rung) - now for rung in ladder]) @ (rules.pays @ family.T)
            together, total = here.copy(), 0
            for move, gain in zip(family, gains.T, strict=True):
                far = (abs(ladder - here) > least_move)[:, move].any(axis=1)
                found = [(height, rung) for height, rung in maxima(gain) if far[rung]]
                for height, rung in found:
                    starts.append(
                        (height, np.where(move, ladder[rung], here), np.flatnonzero(move))
                    )
                height, rung = max(found, default=(0, 0))
                if height > 0:
                    together[move], total = ladder[rung, move], total + height
            if total:
                starts.append((total * 1.001, together, ()))
        starts.sort(key=lambda own: -own[0])
        distinct = {
            start.tobytes(): rules.repaired(start, moved) for _, start, moved in starts[:20]
        }
        if len(rules.matrix):  # the repair moved other fares too
            return sorted(distinct.values(), key=lambda start: -by_pair(start).sum())
        return list(distinct.values())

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

    def starts_near(self, optimum):
        """Two of the ranked jumps, then a random one, and so on."""
        jumps = self.jumps(optimum)
        for rank in count(0, 2):
            yield from jumps[rank : rank + 2]
            yield self.kick(optimum.variables, jumps)

    def improve(self, model):
        for _ in range(MOST_GAINS if self.optima[model] else 0):
            if not self.try_starts(model, self.starts_near(self.optima[model][0]), until_gain=True):
                return

    def starts_apart(self, model, starts, assessments):
        """Yield the best of these starts, leaving out those near an earlier one."""
        merits = [
            own.objectives[model] / self.programme.scale(model)
            - 10 * sum(own.broken(model, RIVAL_TOLERANCE, ["steps"]).values())
            for own in assessments
        ]
        places = np.log(np.array(starts) / self.rules.unit + 0.3)[:, self.rules.paid]
        order = np.argsort(merits)[::-1]
        while len(order):
            yield starts[order[0]]
            order = order[abs(places[order] - places[order[0]]).max(axis=1) > 0.7]

    def ceiling(self, model):
        """What the model cannot beat, if the best fares known for the others are the best."""
        if model == "max-p":
            subsidy = self.programme.subsidy / self.sums.money
            return min(self.best_value("max-r"), self.best_value(PROFIT) + subsidy)
        return 0 if model == ROOM else np.inf

    def explore(self, model, starts, assessments):
        for other in RELATED.get(model, ()):
            for optimum in self.optima[other][:1]:
                self.solve_from(model, optimum.variables)
        if not self.optima[model] or self.best_value(model) < self.ceiling(model) - 1e-9:
            self.solve_from(model, self.rules.listed)
            self.try_starts(model, self.starts_apart(model, starts, assessments))
            self.improve(model)

    def search_steps(self, model):
        """Search around each of the best optima that could still beat the best stepped fares."""
        if not self.rules.steps.any():
            return
        search, values = StepSearch(self.programme, self.records, model, self.effort), []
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
        for model, other in (("max-d", "max-b"), ("max-b", "max-s"), (PROFIT, "max-s")):
            if self.optima[model] and self.optima[other]:
                self.try_from(model, self.optima[other][0].variables)
        for model in models:
            self.search_steps(model)
        if "max-d" not in self.records.fares:
            self.search_steps(PROFIT)

    def try_from(self, model, start):
        """Solve from this start, and search on from there if that gains."""
        if self.try_starts(model, [start], until_gain=True):
            self.improve(model)
