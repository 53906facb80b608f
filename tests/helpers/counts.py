"""Synthetic counts after a change of fares, for backtests."""

import csv

ALL = "elasticity,cost_damping,ticket_nest"


def counted(problem, factor=1.0):
    pairs = problem.evaluate(tariff="after").pairs
    return {
        "origin": pairs["origin"],
        "destination": pairs["destination"],
        "trips": pairs["demand"] * factor,
    }


def write(path, columns):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return path
