"""A backtest from its files to its tables."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from farekern.analyses.backtesting.errors import NO_CHANGE, Scores
from farekern.analyses.backtesting.event import AFTER, Event, with_tariff_after
from farekern.analyses.backtesting.fit import fit_event, setting_names
from farekern.analyses.backtesting.intervals import CONFIDENCE
from farekern.analyses.backtesting.trials import Trials
from farekern.analyses.fitting.run import fitted_scenario
from farekern.errors import InputError
from farekern.evidence.spreadsheet import NO_FORECAST
from farekern.importers.counts.matching import Counts, read_counts
from farekern.importers.counts.tables import Observed
from farekern.importers.demand.files import DemandFiles
from farekern.model.instance import Floats
from farekern.problem import Problem, engine_of, variant
from farekern.storage.atomic import StrPath, file_name
from farekern.storage.table import Table

_ODD_TREND = 1.5  # a factor either way, past which the counts are more likely in another unit


class Backtest(NamedTuple):
    errors: Table
    by_rise: Table
    counts: Table
    estimates: Table  # no rows without a fit
    fitted: dict[str, Any]  # overrides: what the data could tell, and any constants that follow
    account: list[str]
    notes: list[str]


def backtest(
    problem: Problem,
    observed: Observed,
    *,
    tariff: str | None = None,
    fares: Mapping[str, float] | None = None,
    trend: float | str = 0.0,
    fit: str | Sequence[str] = (),
    sheet: str | None = None,
    rows_are: str = "origins",
    stop_map: str | os.PathLike[str] | None = None,
    allow_dropped: float = 0.01,
    output: StrPath | None = None,
) -> Backtest:
    """Compare the forecast of a fare change with the trips that were counted after it.

    observed  a file, DataFrame or mapping of columns: counts by pair, stop, ticket or in total
    tariff    the new one: by default "after", or the baseline if `fares` are given
    trend     the change that would have come anyway, such as -0.02 for 2% fewer; or "fit"
    fit       any of "elasticity", "cost_damping" and "ticket_nest"
    output    with `fit`, a TOML file for the fitted scenario

    The other keywords say how to read `observed`, as for demand in `import_gtfs`.
    """
    files = DemandFiles(
        sheet=sheet, rows_are=rows_are, stop_map=stop_map, allow_dropped=allow_dropped
    )
    run = partial(_backtest, problem, observed, files, tariff, fares, trend, fit)
    if output is None:
        return run()
    if not fit:
        raise InputError('output is for a fitted scenario. Add fit="elasticity", or leave it out.')
    inputs = replace(files, od=observed if isinstance(observed, str | os.PathLike) else None)
    with fitted_scenario(problem, file_name("output", output), *inputs.paths()) as changes:
        found = run()
        changes.update({tuple(key.split(".")): value for key, value in found.fitted.items()})
        for name, _, value, low, *_ in found.estimates.rows:
            if value is not None and low is None:  # with no interval, it is still a guess
                changes["guesses", f"demand.{name}"] = value
    return found


def _backtest(
    problem: Problem,
    observed: Observed,
    files: DemandFiles,
    tariff: str | None,
    fares: Mapping[str, float] | None,
    trend: float | str,
    fit: str | Sequence[str],
) -> Backtest:
    growth, names = _checked_trend(trend), setting_names(fit) if fit else []
    if tariff is None:
        tariff = problem.baseline if fares else AFTER
    problem = with_tariff_after(problem) if tariff == AFTER else problem
    after = problem.evaluate(fares, tariff=tariff)
    counts = read_counts(observed, problem.instance, list(after.tickets), files)
    event = Event(counts, tariff, after.fares)
    before, anyway = event.before(problem), event.no_change(problem)
    _check_scorable(counts, (counts.trips > 0) & (before > 0) & (anyway > 0), growth)

    theirs, price_ratio = event.spreadsheet(problem)
    forecasts = {NO_CHANGE: anyway, "spreadsheet": theirs, "farekern": event.model(problem)}
    estimates = fit_event(problem, event, names, growth) if names else []
    fitted: dict[str, Any] = {f"demand.{e.name}": e.value for e in estimates if e.value is not None}
    if fitted:
        fitted = Trials(problem).overrides(fitted)
        forecasts["fitted"] = event.model(variant(problem, fitted))
    scores = Scores(counts, before, forecasts, growth)
    notes = [
        "The spreadsheet multiplies riders by (new / old price)^"
        f"{engine_of(problem).remarks.spreadsheet.elasticity:z.2f}.",
        *_warnings(counts, scores, forecasts, price_ratio, growth),
        *["Ticket constants were fitted too, to keep today's shares."]
        * any(isinstance(v, dict) for v in fitted.values()),
        *after.notes,
    ]
    return Backtest(
        scores.overall(),
        scores.by_rise(price_ratio),
        scores.each_count(price_ratio),
        Table(
            "Fitted settings",
            ("setting", "before", "fitted", "low", "high", "remark"),
            estimates,
            f"Low to high is a {CONFIDENCE:.0%} interval. It allows for noise in the counts, but "
            "not for other changes that came with the fares.",
        ),
        fitted,
        [*counts.account.notes, *counts.account.lines()],
        notes,
    )


def _checked_trend(trend: object) -> float | None:
    if trend == "fit":
        return None
    if isinstance(trend, bool) or not isinstance(trend, Real) or not -1 < float(trend) < 1e9:
        raise InputError(
            "the trend must be 'fit' or a change above -1, such as -0.02 for 2% fewer trips, "
            f"not {trend!r:.80}."
        )
    return float(trend)


def _check_scorable(counts: Counts, scorable: np.ndarray, growth: float | None) -> None:
    if not scorable.any():
        raise InputError(
            f"no {counts.by} has trips both before and after, so nothing can be scored."
        )
    if growth is None and scorable.sum() < 2:
        raise InputError(
            "a fitted trend would match one count exactly, whatever the forecast. Give the trend "
            "as a number or in a column expected, or give counts by stop or by pair."
        )


def _warnings(
    counts: Counts,
    scores: Scores,
    forecasts: Mapping[str, Floats],
    ratio: Floats,
    growth: float | None,
) -> list[str]:
    found, rises = [], ratio[scores.scored]
    if left := int((~scores.scored).sum()):
        found.append(
            f"Not scored, since a count before or after is 0: {left:,} of the {counts.by}s."
        )
    if np.allclose(rises, 1) and np.allclose(forecasts["farekern"], forecasts[NO_CHANGE]):
        found.append("These fares change no price that was counted, so the forecasts are alike.")
    elif growth is None and np.allclose(rises, rises[0], rtol=0.01):
        found.append(
            "All prices changed alike, so a fitted trend takes up the fares' effect and these "
            "errors test little. Give the trend as a number, or in a column expected."
        )
    if not np.isfinite(forecasts["spreadsheet"]).all():
        found.append(NO_FORECAST)
    if growth is not None:
        off = counts.trips.sum() / ((1 + growth) * forecasts["farekern"].sum() or np.nan)
        if not 1 / _ODD_TREND < off < _ODD_TREND:
            found.append(
                f"The counts are {off:.3g} times the forecast. Check that they are by the day, "
                "like the instance's, and that the trend is a change: 0.02 is 2% more."
            )
    if "fitted" in forecasts:
        found.append("The fitted forecast has seen these counts, so its error flatters it.")
    return found
