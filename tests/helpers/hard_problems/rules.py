"""The fares that a tariff allows. Fares that `==` ties together are one *variable*."""

import re
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components

from tests.helpers.hard_problems.sums import fare_vectors


def linear_rules(texts, names):
    """Return rows over the fares and 1 that must be at least 0, and the pairs of equal fares."""
    vectors, rows, ties = fare_vectors(names, len(names) + 1), [], []
    for text in texts:
        parts = re.split("(<=|>=|==)", text)
        terms = [eval(term.strip(), {}, vectors) + np.zeros(len(names) + 1) for term in parts[::2]]
        for sign, (left, right) in zip(parts[1::2], pairwise(terms), strict=True):
            row = right - left
            row[:-1] -= row[-1]
            rows += [row] * (sign != ">=") + [-row] * (sign != "<=")
            if sign == "==":
                assert sorted(row[row != 0]) == [-1, 1], f"{text} is more than a tie"
                ties.append(np.flatnonzero(row))
    return np.reshape(rows, (-1, len(names) + 1)), ties


def least_ratios(matrix, constants):
    """What rules such as `a <= 2 * b` imply, also in chains: x[i] ≥ ratios[i, j] · x[j]."""
    ratios = np.eye(matrix.shape[1])
    for row in matrix[constants == 0]:
        if (row > 0).sum() == (row < 0).sum() == 1:
            ratios[row.argmax(), row.argmin()] = -row.min() / row.max()
    for via in range(len(ratios)):
        ratios = np.maximum(ratios, np.outer(ratios[:, via], ratios[via]))
    return ratios


class Rules:
    def __init__(self, sums, tariff):
        self.names, listed = list(sums.listed), np.array(list(sums.listed.values()))
        tables = [name.partition("[")[0] for name in self.names]
        both = list(zip(self.names, tables, strict=True))
        fixed = np.array([not set(own).isdisjoint(tariff.get("fixed", ())) for own in both])
        steps = tariff.get("steps", {})
        self.fare_steps = ~fixed * [steps.get(name, steps.get(table, 0.0)) for name, table in both]
        self.least_fares = listed * fixed
        self.most_fares = listed * np.where(fixed, 1, 1 + tariff.get("max_rise", np.inf))
        self.fare_rows, ties = linear_rules(tariff.get("rules", ()), self.names)
        self.listed_fares = listed

        tied = np.eye(len(listed))
        for first, second in ties:
            tied[first, second] = 1
        count, self.variable_of = connected_components(tied, directed=False)
        self.spread = np.eye(count)[self.variable_of]  # (fares, variables)
        members = self.spread.T > 0
        self.first_fare = members.argmax(axis=1)
        self.listed = listed[self.first_fare]
        self.lower = np.where(members, self.least_fares, 0).max(axis=1)
        self.upper = np.where(members, self.most_fares, np.inf).min(axis=1)
        self.steps = np.where(members, self.fare_steps, 0).max(axis=1) * (self.lower < self.upper)
        self.upper = np.where(self.steps > 0, self.on_steps(self.upper, down=True), self.upper)
        matrix = self.fare_rows[:, :-1] @ self.spread
        binding = matrix.any(axis=1)
        self.matrix, self.constants = matrix[binding], self.fare_rows[binding, -1]

        self.ratios = least_ratios(self.matrix, self.constants)

        self.tables = np.array(tables)[self.first_fare]
        self.keys = np.array([name.partition("[")[2] for name in self.names])[self.first_fare]
        # (pairs, variables): what one unit of a variable adds to μ × the price of a mean rider.
        reach = 0
        for own in sums.segments:
            mu = own.mu * own.people / own.people.sum(axis=1, keepdims=True)
            by_part = np.column_stack([mu.sum(axis=1), mu @ own.k])
            reach = np.maximum(reach, np.einsum("pj,ptjf->pf", by_part, own.pieces) @ self.spread)
        self.pays = reach > 0
        self.paid = self.pays.any(axis=0)
        mean_reach = reach.sum(axis=0) / np.maximum(self.pays.sum(axis=0), 1)
        self.unit = np.divide(1, mean_reach, out=self.listed.copy(), where=self.paid)

    def fares(self, variables):
        return variables[self.variable_of]

    def variables(self, fares):
        return np.clip(fares[self.first_fare], self.lower, self.upper)

    def on_steps(self, variables, down=False):
        counts = variables / np.where(self.steps > 0, self.steps, 1)
        counts = np.floor(counts + 1e-9) if down else np.round(counts)
        return np.where(self.steps > 0, counts * np.where(self.steps > 0, self.steps, 1), variables)

    def breaches(self, fares):
        """How far the rules and the steps are broken, each as a part of the fares concerned."""
        size = abs(fares) + self.listed_fares
        rows = self.fare_rows @ np.append(fares, 1) / (abs(self.fare_rows) @ np.append(size, 1))
        stepped = self.fare_steps > 0
        counts = fares[stepped] / self.fare_steps[stepped]
        return {
            "rules": -rows.min(initial=0),
            "bounds": (np.maximum(self.least_fares - fares, fares - self.most_fares) / size).max(),
            "steps": (abs(counts - np.round(counts)) / (1 + abs(counts))).max(initial=0),
        }

    def repaired(self, variables, moved=()):
        """Meet the ratios, by pushing the other variables ahead of those just moved."""
        least, most = self.raised(self.lower), self.lowered(self.upper)
        variables = variables.clip(least, most)
        held = np.isin(np.arange(len(variables)), moved)
        variables = variables.clip(
            self.raised(variables * held), self.lowered(np.where(held, variables, np.inf))
        )
        return ((self.raised(variables) + self.lowered(variables)) / 2).clip(self.lower, self.upper)

    def raised(self, variables):
        return (self.ratios * variables).max(axis=1)

    def lowered(self, variables):
        most = np.full_like(self.ratios, np.inf)
        return np.divide(variables[:, None], self.ratios, out=most, where=self.ratios > 0).min(
            axis=0
        )
