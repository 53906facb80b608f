"""The search on the steps: the best of all fares in a window, then better neighbours."""

from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from tests.helpers.hard_problems.polish import polish
from tests.helpers.hard_problems.records import RIVAL_TOLERANCE

MOST_NODES, MOST_COMBINATIONS, MOST_NEIGHBOURS_POLISHED = 100, 520, 6
MOST_MOVES, MOST_MOVES_POLISHED = 100, 4


def window(rules, centre, width):
    """(width, variables): the values that each variable may take."""
    spacing = np.where(rules.steps > 0, rules.steps, 0.015 * (centre + 0.1 * rules.unit))
    offsets = np.arange(width)[:, None] - (width - 1) / 2
    return np.clip(rules.on_steps(centre + (offsets + 1e-6) * spacing), rules.lower, rules.upper)


def best_in_window(programme, model, centre):
    """Return the best values around `centre`, by a mixed-integer programme, and the window's width.

    A pair pays at most one variable of each table. So a few evaluations give the exact totals of
    every group of pairs that pay the same variables, for every combination of their values.
    Variables without steps may mix their values, which only approximates them.
    """
    sums, rules, rows = programme.sums, programme.rules, programme.rows[model]
    free = rules.lower < rules.upper
    tables, table_of = np.unique(rules.tables, return_inverse=True)
    moving = [free[table_of == table].any() for table in range(len(tables))]
    groups, group_of = np.unique(rules.pays & free, axis=0, return_inverse=True)
    members = group_of.ravel() == np.arange(len(groups))[:, None]
    fitting = [w for w in (7, 5, 4, 3) if len(groups) * w ** sum(moving) <= MOST_COMBINATIONS]
    width = max(fitting, default=2)
    values, count = window(rules, centre, width), len(centre)
    combinations = np.array(list(product(*(range(width if own else 1) for own in moving))))

    # Columns: (value, variable) choices, (combination, group) choices, frequencies and the spare.
    by_row = np.tensordot(rows[:, : len(sums.today)], sums.weights, 1)
    shares, allowed = [], []
    for combination in combinations:
        point = sums.at(rules.fares(values[combination[table_of], range(count)]))
        shares.append((by_row * point.by_pair).sum(axis=(1, 2)) @ members.T)
        allowed.append(~(members @ (point.rises > programme.pair_ceiling * (1 + RIVAL_TOLERANCE))))
    # Each group takes one combination, so its mean can go into the constant: HiGHS sees changes.
    mean = np.mean(shares, axis=0)
    constants = rows[:, -1] + mean.sum(axis=1)
    linear = np.hstack(
        [np.zeros((len(rows), values.size)), *(shares - mean), rows[:, len(sums.today) : -1]]
    )
    columns = linear.shape[1]
    chosen = values.size + np.arange(len(combinations) * len(groups)).reshape(-1, len(groups))

    sums_to = [(np.arange(width) * count + variable, [], 1) for variable in range(count)]
    for group, paid in enumerate(groups):
        sums_to.append((chosen[:, group], [], 1))
        for variable, value in product(np.flatnonzero(paid), range(width)):
            with_value = combinations[:, table_of[variable]] == value
            sums_to.append((chosen[with_value, group], [value * count + variable], 0))
    entries = [
        (sign, row, column)
        for row, (plus, minus, _) in enumerate(sums_to)
        for sign, own in ((1.0, plus), (-1.0, minus))
        for column in own
    ]
    signs, *places = zip(*entries, strict=True)
    sides = [side for *_, side in sums_to]
    ruled = np.zeros((len(rules.matrix), columns))
    ruled[:, : values.size] = (rules.matrix[:, None] * values).reshape(len(ruled), values.size)
    least, most = programme.service_bounds(model)
    distinct = np.diff(values, axis=0, prepend=-1) > 0
    found = milp(
        -1e4 * linear[0],  # HiGHS's tolerances are absolute
        constraints=[
            LinearConstraint(coo_array((signs, places), (len(sides), columns)), sides, sides),
            LinearConstraint(
                np.vstack([1e3 * linear[1:], ruled]),
                -np.append(1e3 * constants[1:], rules.constants),
            ),
        ],
        integrality=np.append(np.tile(rules.steps > 0, width), np.zeros(columns - values.size)),
        bounds=Bounds(
            np.append(np.zeros(columns - len(least)), least),
            np.concatenate([distinct.ravel(), np.ravel(allowed), most]),
        ),
        options={"node_limit": MOST_NODES, "mip_rel_gap": 1e-7},
    )
    if found.x is None:
        return None, width
    mixture = found.x[: values.size].reshape(values.shape)
    return rules.on_steps((mixture * values).sum(axis=0)), width


def neighbours(rules, variables):
    """Yield the fares that differ by one step in one variable, with that variable."""
    for variable, way in product(np.flatnonzero(rules.steps), (-1, 1)):
        moved = variables.copy()
        moved[variable] += way * rules.steps[variable]
        if rules.lower[variable] - 1e-9 <= moved[variable] <= rules.upper[variable] + 1e-9:
            yield np.clip(rules.on_steps(moved), rules.lower, rules.upper), variable


class StepSearch:
    def __init__(self, programme, records, model, effort=1):
        self.programme, self.records, self.model = programme, records, model
        self.rules = rules = programme.rules
        self.mixed = ((rules.steps == 0) & (rules.lower < rules.upper) & rules.paid).any()
        self.windows_left = effort * (2 if self.mixed else 3)  # each can take a second

    def best(self):
        return self.records.objectives.get(self.model, -np.inf)

    def offer(self, variables):
        """Offer these stepped fares, with the best values of those that have no step."""
        rules, found = self.rules, None
        if self.mixed:
            bounds = (
                np.where(rules.steps > 0, variables, own) for own in (rules.lower, rules.upper)
            )
            to_beat = self.best() / self.programme.scale(self.model)
            found = polish(self.programme, self.model, variables, *bounds, to_beat=to_beat)
            self.records.offer(rules.fares(found.variables))
        self.records.offer(rules.fares(variables))
        return found

    def around(self, centre):
        """Search a window about these fares, and move it for as long as that gains."""
        self.offer(self.rules.on_steps(centre))
        while self.windows_left > 0:
            before, self.windows_left = self.best(), self.windows_left - 1
            found, width = best_in_window(self.programme, self.model, centre)
            if found is None:
                return
            self.offer(found)
            moved = abs(found - centre) > self.rules.steps * max(1, width / 2 - 1)
            if self.best() <= before or not moved[self.rules.paid & (self.rules.steps > 0)].any():
                return
            centre = found

    def improve(self):
        """Move the best fares to better neighbours, while there are any."""
        rules, sums, before = self.rules, self.programme.sums, -np.inf
        for _ in range(MOST_MOVES_POLISHED if self.mixed else MOST_MOVES):
            if self.best() <= before + 1e-10 * self.programme.scale(self.model):
                return
            before, variables = self.best(), rules.variables(self.records.fares[self.model])
            near = [
                rules.on_steps(rules.repaired(own, [moved]))
                for own, moved in neighbours(rules, variables)
            ]
            for own in near:
                self.records.offer(rules.fares(own))
            if self.mixed:
                worth = self.offer(variables).worth
                near.sort(key=lambda own, worth=worth: -worth @ sums.at(rules.fares(own)).totals)
                for own in near[:MOST_NEIGHBOURS_POLISHED]:
                    self.offer(own)
