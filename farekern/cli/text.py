"""Results and instances as text."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from farekern.cli.grid import decimals_for, number, paragraph, table

if TYPE_CHECKING:
    from farekern.model.instance import Instance
    from farekern.results import Result, Solution

_TOTALS: dict[str, Callable[["Result"], float]] = {
    "revenue": lambda result: result.revenue,
    "cost": lambda result: result.cost,
    "profit": lambda result: result.revenue - result.cost,
    "Lemma 2": lambda result: result.benefit_lemma2,
    "log-sum": lambda result: result.benefit_logsum,
}
_MOST_FARES, _FIRST_FEW = 60, 8  # of more than the most, only the first few are printed
_KEY = "Demand is by the day, money by the period. Lemma 2 and log-sum are user benefit."


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def describe_instance(instance: "Instance") -> str:
    labels = {"transit": "transit trips", "car": "car trips"}
    rows = [
        [labels.get(name, name), "none" if count is None else number(count, 0)]
        for name, count in instance.summary().items()
    ]
    facts = {"attributes": ", ".join(instance.pairs.attributes), **instance.about}
    lines = [paragraph(f"{name}: {fact}", "  ") for name, fact in facts.items() if fact]
    return "\n".join([table(["", ""], rows), *lines])


def _row(label: str, values: Sequence[float | None], decimals: int) -> list[str]:
    return [label, *("-" if value is None else number(value, decimals) for value in values)]


def _by_segment(
    results: Sequence["Result | None"], shown: "Result", total: str, decimals: int
) -> list[list[str]]:
    return [
        _row(
            f"  segment {name}", [r.segments[name][total] if r else None for r in results], decimals
        )
        for name in shown.segments
    ]


def _comparison(columns: Mapping[str, "Result | None"], shown: "Result", detail: bool) -> str:
    """Set results side by side. `shown` gives the tariff whose fares and tickets are listed."""
    from farekern.results import distances_weighed, fare_decimals

    results = list(columns.values())
    known = [result for result in results if result]
    same = [result if result and result.tariff == shown.tariff else None for result in results]
    rows, needed = [], fare_decimals(filter(None, [*same, shown]))
    fares = list(shown.fares)[: None if detail or len(shown.fares) <= _MOST_FARES else _FIRST_FEW]
    for fare in fares:
        flags = [fare in getattr(result, "flagged", ()) for result in same]
        values = [
            r.fares[fare] if r and not flag else None for r, flag in zip(same, flags, strict=True)
        ]
        row = _row(fare, values, decimals_for((v for v in values if v), 3, least=needed[fare]))
        rows.append(
            [fare, *("unused" if f else cell for f, cell in zip(flags, row[1:], strict=True))]
        )
    if left_out := len(shown.fares) - len(fares):
        rows.append([f"{left_out:,} more, with --detail", *[""] * len(results)])
    riders = decimals_for((result.demand for result in known), 4)
    rows.append(_row("demand", [r.demand if r else None for r in results], riders))
    for ticket in shown.tickets if len(shown.tickets) > 1 else ():
        rows.append(
            _row(f"  {ticket}", [r.tickets[ticket]["demand"] if r else None for r in same], riders)
        )
    rows += _by_segment(results, shown, "demand", riders)
    money = decimals_for((max(result.revenue, result.cost) for result in known), 4)
    for name, total in _TOTALS.items():
        rows.append(_row(name, [total(r) if r else None for r in results], money))
        rows += _by_segment(results, shown, name, money) if name == "revenue" else []
    for name, label in distances_weighed(known).items():
        rows.append(_row(label, [getattr(r, name) if r else None for r in results], 0))
    for line in shown.frequencies if detail else ():
        rows.append(
            _row(f"runs of {line}", [r.frequencies[line] if r else None for r in results], 1)
        )
    return table(["", *columns], rows)


def _title(today: "Result", shown: "Result") -> str:
    other = f", beside today's {today.tariff!r}" if today.tariff != shown.tariff else ""
    return paragraph(f"Tariff {shown.tariff!r}{other}")


def describe_evaluation(today: "Result", result: "Result", *, detail: bool) -> str:
    from farekern.model.rounding import rounds_fares
    from farekern.results import detail_of

    changed = (today.tariff, today.fares) != (result.tariff, result.fares)
    columns = {"today": today, "evaluated": result} if changed else {"today": result}
    parts = [_title(today, result), _comparison(columns, result, detail)]
    if slopes := result.gradient:
        rows = [
            [fare, *(number(total[fare]) for total in slopes.values())] for fare in result.fares
        ]
        parts += [table(["slope with", *slopes], rows)] if rows else []
        if rounds_fares(detail_of(result).market.tariff):
            parts.append("Rounded prices move in jumps, so a fare inside a rounding has no slope.")
    return "\n\n".join([*parts, "\n".join(map(paragraph, [_KEY, *result.notes]))])


def _few(items: list[str], rest: str) -> list[str]:
    more = len(items) - _FIRST_FEW
    return [*items[:_FIRST_FEW], rest.format(more)] if more > _FIRST_FEW else items


def _findings(solution: "Solution", notes: Sequence[str]) -> str:
    from farekern.model.rounding import rounds_fares
    from farekern.results import detail_of, model_of

    aim = model_of(solution).aim
    sentences = [f"{solution.model} ({aim}): {solution.status.replace('_', ' ')}.", solution.reason]
    binding = dict(solution.binding)
    if price := binding.pop("budget", None):
        sentences.append(f"One more unit of subsidy adds {price:.3g} to {aim}.")
    if binding:
        rules = [f"{rule} (shadow price {number(price)})" for rule, price in binding.items()]
        sentences.append(f"Held by {'; '.join(_few(rules, '{:,} more, in --json'))}.")
    if (lost := solution.step_cost) is not None:
        noise = lost <= 1e-9 * abs(solution.objective or 0)
        amount = "no" if noise else f"{number(lost)} of"
        rounds = rounds_fares(detail_of(solution).market.tariff)
        cause = "Rounding the prices" if rounds else "Keeping fares to their steps"
        sentences.append(f"{cause} costs {amount} {aim}.")
    if solution.status != "infeasible":
        flags = [f"No advice on {fare}: {why}." for fare, why in solution.flagged.items()]
        sentences += _few(flags, "Nor on {:,} more.")
    own = (paragraph(f"  {note}", "  ") for note in notes)
    return "\n".join([paragraph(" ".join(filter(None, sentences)), "  "), *own])


def describe_solutions(
    today: "Result",
    listed: "Result",
    solutions: Sequence["Solution"],
    budget: str = "",
    *,
    detail: bool,
) -> str:
    from farekern.engine.solutions import own_notes
    from farekern.results import DISTANCES_KEY, distances_weighed

    columns: dict[str, Result | None] = {"today": today}
    if listed.tariff != today.tariff:
        columns["listed"] = listed
    columns |= {s.model: None if s.status == "infeasible" else s for s in solutions}
    notes = dict.fromkeys(note for solution in solutions for note in solution.notes)
    own = [own_notes(solution, today) for solution in solutions]
    shared = [_KEY, DISTANCES_KEY * bool(distances_weighed(solutions)), budget]
    shared += [note for note in notes if not any(note in some for some in own)]
    parts = [_title(today, listed), _comparison(columns, listed, detail)]
    parts += ["\n".join(map(_findings, solutions, own))]
    parts += ["\n".join(map(paragraph, filter(None, shared)))]
    return "\n\n".join(parts)
