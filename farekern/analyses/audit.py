"""What a result rests on: inputs, assumptions, the fit to the counts and the solver's verdicts."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from farekern import __version__
from farekern.model.digits import LEAST
from farekern.model.overrides import NAMED_SECTIONS
from farekern.model.settings import Settings
from farekern.problem import Problem, engine_of, variant
from farekern.results import Solution, fare_decimals
from farekern.storage.table import Cell, Table

# Optima are flat, so a smaller difference between two fares says little.
DIFFERENT_FARES = 0.05


def inputs(problem: Problem, files: Iterable[Path] = ()) -> Table:
    """Return the inputs with their SHA-256 hashes, and what the import said of the city."""
    rows: list[tuple[Cell, Cell]] = [("farekern", __version__)]
    for path in files:
        with path.open("rb") as stream:
            rows.append((f"file {path.name}", hashlib.file_digest(stream, "sha256").hexdigest()))
    rows.append(("content of the instance", problem.instance.digest))
    rows += [(f"city: {name}", count) for name, count in problem.instance.summary().items()]
    rows += [(f"city: {name}", fact) for name, fact in problem.instance.about.items()]
    return Table("Inputs", ("input", "value or SHA-256 hash"), rows)


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Cell]]:
    if isinstance(value, dict) and value:
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif isinstance(value, dict | list | tuple):
        yield key, "; ".join(map(str, value)) or None
    else:
        yield key, str(value).lower() if isinstance(value, bool) else value


def assumptions(problem: Problem) -> Table:
    """Return every scenario key, and whether it is a default, set, a guess or solved for."""
    engine = engine_of(problem)
    settings = engine.settings
    blank = {
        name: {entry: type(section)(**_required(section)) for entry, section in sections.items()}
        for name in NAMED_SECTIONS
        for sections in [getattr(settings, name)]
    }
    defaults = dict(_flattened(msgspec.to_builtins(Settings(**blank))))  # type: ignore[arg-type]
    # The instance is a path on the author's machine, and guesses show in the last column.
    values = dict(_flattened(msgspec.to_builtins(settings) | {"guesses": {}}))
    del values["instance"], values["guesses"]
    sources = {key: "default" if defaults.get(key, ...) == values[key] else "set" for key in values}
    sources |= dict.fromkeys(engine.remarks.guesses, "guess")
    for who in engine.travellers:
        if who.elasticity:
            key = f"segments.{who.name}.mu" if who.name else "demand.mu"
            values[key], sources[key] = who.mu, "solved"
    if settings.subsidy == "today":
        values["subsidy"], sources["subsidy"] = engine.subsidy(change=0), "today's"
    rows = [(key, value, sources[key]) for key, value in values.items()]
    note = "A dash is a key that is not set. Without trip_weights, trips follow the paper's curve."
    note += " Without max_trips, it ends at 60."
    return Table("Assumptions", ("key", "value", "source"), rows, note, {"value": "plain"})


def _required(section: msgspec.Struct) -> dict[str, Any]:
    return {field.name: {} for field in msgspec.structs.fields(section) if field.required}


def baseline_fit(problem: Problem) -> Table:
    """Return how the model at today's fares matches the counted trips."""
    counted, modelled = problem.instance.pairs.transit, problem.evaluate().pairs["demand"]
    gaps = abs(modelled - counted)
    is_estimate = "estimated" in problem.instance.about
    basis, figures = ("estimated", "estimates") if is_estimate else ("counted", "counts")
    rows = [
        (f"{basis} transit trips a day", counted.sum()),
        ("modelled at today's fares", modelled.sum()),
        ("largest difference on one pair", round(float(gaps.max()), 6)),
        ("pairs that differ", int(np.count_nonzero(gaps > 1e-6 * np.maximum(counted, 1e-6)))),
    ]
    note = (
        f"The model is calibrated to these {figures}, so the match is no test of it. A pair "
        "differs if all or none of its travellers ride: demand.share_floor keeps its share off 0 "
        "and 1."
    )
    return Table(f"The baseline against the {figures}", ("", "value"), rows, note)


def solver_status(solutions: Mapping[str, Solution]) -> Table:
    rows = [
        (name, found.status, found.objective, found.evaluations, found.cuts, _remarks(found))
        for name, found in solutions.items()
    ]
    columns = ("model", "status", "objective", "evaluations", "cuts", "remarks")
    note = (
        "Optimal is a checked local optimum, the best of several starts: no proof of a global one."
    )
    return Table("Solver status", columns, rows, note)


def _remarks(solution: Solution) -> str | None:
    flags = "; ".join(f"{fare}: {why}" for fare, why in solution.flagged.items())
    return solution.reason or flags or None


def binding_constraints(solutions: Mapping[str, Solution]) -> Table:
    rows = [(name, *held) for name, found in solutions.items() for held in found.binding.items()]
    note = "A shadow price is what the model's objective gains if the constraint gives by one unit."
    return Table("Binding constraints", ("model", "constraint", "shadow price"), rows, note)


def benefit_measures(problem: Problem, tariff: str | None = None) -> Table:
    """Return the fares of each model that counts benefit, under both measures of it."""
    measures = [variant(problem, {"benefit": name}) for name in ("lemma2", "logsum")]
    listed, rows = problem.evaluate(tariff=tariff).fares, []
    decimals = LEAST
    for model in (name for name, each in engine_of(problem).models.items() if each.uses("benefit")):
        found = [measure.solve(model, tariff=tariff) for measure in measures]
        needed = fare_decimals(best for best in found if best.status == "optimal")
        decimals = max([decimals, *needed.values()])
        for name, today in listed.items():
            a, b = (
                s.fares[name] if s.status == "optimal" and name not in s.flagged else None
                for s in found
            )
            differ = (
                a is not None and b is not None and abs(a - b) > DIFFERENT_FARES * max(a, b, today)
            )
            rows.append((model, name, a, b, "yes" if differ else "no"))
    columns = ("model", "fare", "Lemma 2", "log-sum", "differ")
    note = f"Fares differ if they are more than {DIFFERENT_FARES:.0%} apart."
    styles: dict[str, Any] = {"Lemma 2": decimals, "log-sum": decimals}
    return Table("Best fares under both measures of benefit", columns, rows, note, styles)
