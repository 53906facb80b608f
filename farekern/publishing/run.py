"""`farekern.publish`: from a scenario to the files that an agency publishes."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from farekern.engine.core import Engine
from farekern.errors import FarekernError, InputError
from farekern.importers.gtfs.uncounted import import_options, router_of
from farekern.model.all_pairs import Router
from farekern.model.expression import Column, uses
from farekern.model.instance import Instance
from farekern.model.price_list import PriceList
from farekern.problem import Problem, as_problem, engine_of, proposed, source_of
from farekern.publishing.every_pair import MOST_STOPS, price_lists
from farekern.publishing.gtfs.feed import write_feed
from farekern.publishing.table import (
    TODAY,
    FareTable,
    all_prices,
    fare_warnings,
    labels_of,
    price_warnings,
    table_currency,
    unknown_prices,
)
from farekern.results import Result, Solution
from farekern.storage.atomic import StrPath, file_name, refuse_inputs, replacing
from farekern.storage.fare_table import LABELS, is_guarded, write_fare_csv, write_fare_workbook


class NoOptimumError(FarekernError):
    """There are no fares to publish. The command line exits with status 1."""


def publish(
    scenario: StrPath | Mapping[str, Any] | Problem,
    output: StrPath | None = None,
    *,
    instance: StrPath | Instance | None = None,
    overrides: Mapping[str, Any] | None = None,
    model: str | None = None,
    fares: Mapping[str, float] | None = None,
    tariff: str | None = None,
    proposal: str | None = None,
    result: Result | None = None,
    gtfs: StrPath | None = None,
    feed: StrPath | None = None,
    currency: str | None = None,
    threads: int | None = None,
) -> FareTable:
    """Return the price of one trip for every pair that has a path, and write the files named.

    `scenario` is a `Problem`, or goes with `instance`, `overrides` and `threads` as in `load`.
    If the model has no optimum, `FarekernError` is raised and nothing is written.

    output    a .csv file, or an .xlsx file of station matrices
    model     publish its optimum; or else `fares`, a `proposal`, a `result` or the listed fares
    gtfs      a .zip file to write: `feed` with the new fares
    feed      the feed that was imported; on a large network it also prices the uncounted pairs
    currency  a code of ISO 4217, in place of the feed's
    """
    table_file = _output("output", output, (".csv", ".xlsx"))
    feed_file = _output("gtfs", gtfs, (".zip",))
    old = None if feed is None else file_name("feed", feed)
    if feed_file and not old:
        raise InputError("--gtfs writes a copy of a feed with new fares. Name it with --feed.")
    if old and not old.exists():
        raise InputError(f"Cannot read {old}: there is no such file or folder.")
    problem = as_problem(scenario, instance, overrides, threads)
    now, inputs = engine_of(problem), [*source_of(problem).files, *([old] if old else [])]
    money = table_currency(now, currency, old)
    # Each file is claimed before the long work, and replaces the old one only if all goes well.
    with ExitStack() as stack:
        table_draft, feed_draft = (
            stack.enter_context(replacing(path, inputs=inputs)) if path else None
            for path in (table_file, feed_file)
        )
        # A proposal's overrides make a problem of its own, but do not change today's prices.
        problem, result = _chosen(problem, model, fares, tariff, proposal, result)
        if table_file:  # a proposal may read tables of its own
            refuse_inputs(table_file, source_of(problem).files)
        engine, warnings = engine_of(problem), list(fare_warnings(problem, result))
        router = _router(engine.instance, old, warnings)
        new, today = price_lists([(engine, result.tariff), (now, now.settings.baseline)], router)
        prices, names = all_prices(now, result, new, today)
        after = {name: prices[name] for name in names}
        warnings += price_warnings(new.instance, after, money)
        warnings += unknown_prices(engine, new, prices if new is today else after, router)
        if new is not today:
            others = {name: own for name, own in prices.items() if name not in after}
            warnings += unknown_prices(now, today, others, router)
        if not new.complete:
            warnings.append(
                f"The network has more than {MOST_STOPS:,} stops, so only the counted pairs are "
                "priced."
            )
        notes = [*warnings, *_notes(engine, new, names, router), *result.notes]
        if feed_draft and old:
            encoding = import_options(engine.instance).get("encoding")
            notes += write_feed(
                engine, result, old, feed_draft, currency=currency, encoding=encoding, listed=new
            )
        if table_draft and table_file and table_file.suffix.lower() == ".xlsx":
            sheets = after | prices  # the new prices first
            about = [_title(result, money.code), *notes]
            write_fare_workbook(table_draft, new.instance, sheets, money.decimals, about)
        elif table_draft:
            write_fare_csv(table_draft, new.instance, prices, money.decimals)
    table = FareTable(labels_of(new.instance) | prices)
    table.result, table.warnings, table.notes = result, tuple(warnings), tuple(notes)
    return table


def _output(argument: str, value: object, suffixes: tuple[str, ...]) -> Path | None:
    path = None if value is None else file_name(argument, value)
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(suffixes)}.")
    return path


def _chosen(
    problem: Problem,
    model: str | None,
    fares: Mapping[str, float] | None,
    tariff: str | None,
    proposal: str | None,
    result: Result | None,
) -> tuple[Problem, Result]:
    if proposal is not None:
        if any(other is not None for other in (model, fares, tariff, result)):
            raise InputError(
                "A proposal has its own tariff, and its fares or model. Leave those out, or change "
                f"them with --set proposals.{proposal}.KEY=VALUE."
            )
        problem, result = proposed(problem, proposal)
    elif result is not None:
        if not (isinstance(result, Result) and engine_of(problem).owns(result)):
            raise InputError("result must come from this scenario on this instance.")
        if model is not None or fares is not None or tariff not in (None, result.tariff):
            raise InputError("A result has its fares. Leave model, fares and tariff out.")
    elif model is None:
        result = problem.evaluate(fares, tariff=tariff)
    elif fares:
        raise InputError(
            "--model finds the fares, and --fare types them. Give one of the two. To hold a fare "
            "while the others are optimised, list it under the tariff's `fixed`."
        )
    else:
        result = problem.solve(model, tariff=tariff)
    if isinstance(result, Solution) and result.status != "optimal":
        status = result.status.replace("_", " ")
        raise NoOptimumError(f"Nothing is published: {result.model} is {status}. {result.reason}")
    return problem, result


def _is_unrouted_feed(instance: Instance) -> bool:
    return instance.about.get("source") == "GTFS" and not instance.uncounted.is_routed


def _router(instance: Instance, feed: Path | None, warnings: list[str]) -> Router | None:
    if not (feed and _is_unrouted_feed(instance) and len(instance.stops.id) <= MOST_STOPS):
        return None
    try:
        return router_of(instance, feed)
    except InputError as error:
        warnings.append(f"The feed cannot price the uncounted pairs. {error}")
        return None


def _title(result: Result, currency: str) -> str:
    source = f", optimal for {result.model}" if isinstance(result, Solution) else ""
    money = f" in {currency}" * bool(currency)
    return f"The price of one trip{money} on the tariff {result.tariff!r}{source}."


def _notes(
    engine: Engine, listed: PriceList, names: list[str], router: Router | None
) -> Iterator[str]:
    city = engine.instance
    if len(engine.market().tariff.tickets) > 1:
        whose = " that the largest segment may buy" * any(who.tickets for who in engine.travellers)
        yield f"`{TODAY}` is the price of one trip on the cheapest of today's tickets{whose}."
    for ticket, name in zip(listed.tariff.tickets, names, strict=False):
        if ticket in (*LABELS, TODAY):
            yield f"The ticket {ticket!r} is named like another column, so its own is `{name}`."
    uncounted = len(listed.instance.pairs.origin) > len(listed.counted)
    by_pair = any(uses(price, Column) for _, price in listed.tariff.formulas())
    if uncounted and (by_pair or engine.settings.bands) and _is_unrouted_feed(city) and not router:
        yield (
            "Uncounted pairs take the fastest path over the links, whatever the waits and changes. "
            "For the paths of an import, give the feed that was imported with --feed."
        )
    if assumed := city.about.get("fare_fallback"):
        yield f"Where no rule of the feed priced a counted pair, its `fare` is {assumed}."
    if guarded := list(filter(is_guarded, city.stops.id.tolist())):
        yield (
            f"In a CSV file, a stop id such as {guarded[0]!r} follows an apostrophe, so that no "
            "spreadsheet takes it for a formula. Remove that before you join on it."
        )
