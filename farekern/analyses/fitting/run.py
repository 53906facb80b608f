"""`farekern.calibrate`: from a scenario and observed figures to a fitted scenario."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from farekern.analyses.fitting.parameters import Changes
from farekern.analyses.fitting.search import Reached, changed, fit
from farekern.analyses.fitting.targets import parse_targets
from farekern.evidence.remarks import estimate_notes
from farekern.model.instance import Instance
from farekern.model.overrides import Table, split_key
from farekern.model.scenario import read_text
from farekern.model.settings import FILE_KEYS
from farekern.problem import Problem, as_problem, revised, source_of
from farekern.storage.atomic import StrPath, file_name, replacing
from farekern.storage.scenario_file import instance_name, rewritten


@dataclass(frozen=True)
class Calibration:
    met: bool  # whether every target is
    targets: list[dict[str, Any]]
    fitted: dict[str, Any]  # each changed key's value
    notes: list[str]
    problem: Problem = field(repr=False)  # with the fitted values


def calibrate(
    scenario: StrPath | Mapping[str, Any] | Problem,
    output: StrPath | None = None,
    *,
    instance: StrPath | Instance | None = None,
    overrides: Mapping[str, Any] | None = None,
    elasticity: Any = None,
    share: Any = None,
    revenue: float | str | None = None,
    threads: int | None = None,
) -> Calibration:
    """Fit the riders to observed figures. Missing a target is a result, not an exception.

    output      a TOML file for the fitted scenario
    elasticity  of all demand, as in -0.35; or by ticket or segment, with None for all demand
    share       each ticket's share of demand, as in {"monthly": 0.4}
    revenue     today's, in a period
    """
    path = None if output is None else file_name("output", output)
    problem = as_problem(scenario, instance, overrides, threads)
    targets = parse_targets(problem, elasticity, share, revenue)
    with fitted_scenario(problem, path) if path else nullcontext(Changes()) as changes:
        found = fit(problem, targets)
        changes.update(found.changes)
    return Calibration(
        met=not any(row.reason for row in found.reached),
        targets=[_record(row) for row in found.reached],
        fitted={".".join(key): value for key, value in changes.items()},
        notes=estimate_notes(problem.instance),
        problem=revised(problem, changed(source_of(problem).content, changes)),
    )


@contextmanager
def fitted_scenario(problem: Problem, output: Path, *inputs: Path) -> Iterator[Changes]:
    """Claim the output, and yield changes to fill in. Then write the scenario with them."""
    source = source_of(problem)
    content = _without_none(source.content)
    text = read_text(source.scenario) if source.scenario and source.scenario.is_file() else ""
    named = source.folder / content["instance"] if "instance" in content else None
    if moved := source.folder.resolve() != output.parent.resolve():
        for table in (content, *content.get("proposals", {}).values()):
            _rename_tables(table.get("overrides", table), source.folder, output)
    if city := source.instance or named:
        if city != named or (moved and not Path(content["instance"]).is_absolute()):
            content["instance"] = instance_name(city, output)
        inputs += (city,)
    changes = Changes()
    with replacing(output, inputs=[*source.files, *inputs]) as temporary:
        yield changes
        temporary.write_bytes(rewritten(text, changed(content, changes)).encode())


def _rename_tables(table: Table, folder: Path, output: Path, *above: str) -> None:
    """Name the files of attributes from the output's folder. A proposal's keys may be dotted."""
    for key, value in table.items():
        parts = (*above, *([key] if len(above) == 1 else split_key(key)))
        if parts[0] == "attributes" and isinstance(value, dict) and len(parts) < 3:
            _rename_tables(value, folder, output, *parts)
        elif parts[0] == "attributes" and len(parts) == 3 and parts[2] in FILE_KEYS:
            table[key] = (
                value if Path(value).is_absolute() else instance_name(folder / value, output)
            )


def _without_none(table: Table) -> Table:
    """TOML has no None: it leaves the key out."""
    return {
        key: _without_none(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }


def _record(row: Reached) -> dict[str, Any]:
    return {
        "kind": row.target.kind.value,
        "name": row.target.name,
        "target": row.target.value,
        "before": None if math.isnan(row.before) else row.before,
        "reached": None if math.isnan(row.value) else row.value,
        "met": not row.reason,
        "reason": row.reason,
    }
