"""The assumptions in words with units, each marked as measured, given or guessed."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from farekern.analyses.spending import PAID, TRIPS
from farekern.evidence.guesses import cost_is_guessed
from farekern.model.scenario import leaves
from farekern.problem import engine_of, source_of
from farekern.reporting.study import Study
from farekern.reporting.words import about, percent, plain

MEASURED, GIVEN, GUESSED = "measured", "given", "guessed"
# Calibration to the counts leaves these little effect, so lists show them as one.
_OF_TRAVEL = ("demand.value_of_time", "demand.car_per_km", "demand.car_speed", "demand.car_detour")

_UNSEEN = "by a general figure, since travel is free today"


class Stated(NamedTuple):
    name: str  # as it reads within a sentence
    keys: tuple[str, ...]  # of the scenario
    value: Callable[[float], str]  # in words, at a factor on the scenario's own
    basis: str


def _data(study: Study) -> Iterator[Stated]:
    engine, words, known = engine_of(study.problem), study.words, study.problem.instance.about
    counted = GIVEN if "synthetic" in known else MEASURED
    riders = f"{study.problem.instance.pairs.transit.sum():,.0f} a day"
    yield Stated("today's riders", (), lambda _: riders, counted)
    if "estimated" in known:
        yield Stated("where riders go", (), lambda _: "estimated from boardings", GUESSED)
    totals = study.spending.by_trips.sum(axis=1)
    prefix, mean = f"tariffs.{study.today.tariff}.", totals[PAID] / totals[TRIPS]
    keys = tuple(key for key in engine.remarks.guesses if key.startswith(prefix))
    formulas = " ".join(engine.settings.tariffs[study.today.tariff].tickets.values())
    basis = counted if re.search(r"\bfare\b", formulas) and "fare" in engine.attributes else GIVEN
    missing = int(known.get("fare_fallback_pairs", 0)) if basis == MEASURED else 0
    yield Stated(
        "today's fares",
        keys,
        lambda factor: f"{words.price(factor * mean)} a trip on average",
        GUESSED if keys else basis,
    )
    if missing and known.get("fare_fallback"):
        text = f"{missing:,} journeys have no listed fare"
        yield Stated("some of today's fares", (), lambda _: text, GUESSED)


def _settings(study: Study) -> Iterator[Stated]:
    engine, words, today = engine_of(study.problem), study.words, study.today
    demand, service, guesses = engine.settings.demand, engine.settings.service, today.guesses
    written = {".".join(path) for path, _ in leaves(source_of(study.problem).content)}

    def stated(name: str, keys: str, value: Callable[[float], str], basis: str = "") -> Stated:
        own = tuple(keys.split())
        is_given = not written.isdisjoint(own) and set(guesses).isdisjoint(own)
        return Stated(name, own, value, basis or (GIVEN if is_given else GUESSED))

    lost = -0.1 * engine.remarks.spreadsheet.elasticity
    tastes = engine.settings.segments.values()
    by_segment = bool(tastes) and all(own.mu or own.elasticity for own in tastes)
    yield stated(
        "riders' response to price",
        "demand.elasticity demand.mu",
        lambda f: f"a 10% rise loses about {percent(f * lost)} of riders" if lost else _UNSEEN,
        GIVEN * (by_segment and not any(key.startswith("segments.") for key in guesses)),
    )
    least = "" if service.today_cost else ", for the least service that carries the riders"
    yield stated(
        "the operating cost",
        "service.today_cost service.cost_scale service.fixed_cost",
        lambda f: f"{words.amount(f * words.periods * today.cost)} a year{least * (f == 1)}",
        GUESSED if cost_is_guessed(guesses) else GIVEN,
    )
    if today.cost:
        variable = 1 - engine.service.fixed_cost / today.cost
        yield stated(
            "the part of cost that follows ridership",
            "service.variable_share service.fixed_cost",
            lambda factor: percent(factor * variable),
        )
    if engine.models[study.model].has_budget and not study.typed:
        subsidy = words.periods * engine.subsidy()
        text = f"{words.amount(subsidy)} a year" if subsidy else "none"
        text = f"none, and a surplus of {text}" if subsidy < 0 else text
        if engine.settings.subsidy == "today":
            more = words.periods * engine.settings.subsidy_change
            way = "more" if more > 0 else "less"
            text = f"{words.amount(more)} a year {way} than today" if more else "as today"
        yield stated("the subsidy", "subsidy subsidy_change", lambda _: text, GIVEN)
    if demand.counts == "trips":
        yield stated(
            "the trips in a year",
            "demand.days",
            lambda factor: f"{about(factor * demand.days * words.periods)} times the counted day's",
        )
    pairs = study.problem.instance.pairs
    if np.isnan(pairs.car).any():
        share = demand.transit_share or 0
        yield stated(
            "transit's share of all trips", "demand.transit_share", lambda f: percent(f * share)
        )
    if demand.cost_damping:
        yield stated(
            "riders' focus on percentages",
            "demand.cost_damping",
            lambda f: f"{percent(f * demand.cost_damping)} on a rise in percent, not in money",
        )
    if len(today.tickets | study.subject.tickets) > 1:
        yield stated(
            "riders' taste for dearer tickets",
            "demand.ticket_nest",
            lambda f: ("most take the cheapest", "many do not take the cheapest")[
                f * demand.ticket_nest > 0.3
            ],
        )
    yield stated(
        "the value of time",
        "demand.value_of_time",
        lambda factor: f"{words.price(60 * factor * demand.value_of_time)} an hour",
    )
    yield stated(
        "the cost of driving",
        "demand.car_per_km",
        lambda factor: f"{words.price(factor * demand.car_per_km)} a kilometre",
    )
    if np.isnan(pairs.car_minutes).any():
        yield stated(
            "the speed of cars", "demand.car_speed", lambda f: f"{about(f * demand.car_speed)} km/h"
        )
    if np.isnan(pairs.car_km).any():
        yield stated(
            "the length of car trips",
            "demand.car_detour",
            lambda factor: f"{about(factor * demand.car_detour)} times the direct way",
        )


def _scaled(value: float, factor: float) -> str:
    return f"{factor * value:.4g}"


def stated_assumptions(study: Study) -> list[Stated]:
    """The weightiest come first. Last are any further guesses that the scenario lists."""
    found = [*_data(study), *_settings(study)]
    # These two play no part where they are not in the list.
    named = {"demand.ticket_nest", "demand.days", *(key for own in found for key in own.keys)}
    for key, value in engine_of(study.problem).remarks.guessed_values.items():
        if key not in named and type(value) in (int, float):
            name = plain(" ".join(reversed(key.split(".")[1:] or [key])))
            found.append(Stated(name, (key,), partial(_scaled, value), GUESSED))
    return found


def _as_it_is(text: str, _: float) -> str:
    return text


def short_list(study: Study) -> list[Stated]:
    found = stated_assumptions(study)
    short = [own for own in found if not {*own.keys} & {*_OF_TRAVEL}]
    for basis in (GIVEN, GUESSED):
        same = [own for own in found if own not in short and own.basis == basis]
        if len(same) > 1:
            text = "; ".join(f"{own.name.removeprefix('the ')} {own.value(1)}" for own in same)
            keys = tuple(own.keys[0] for own in same)
            same = [
                Stated("the cost of driving and of time", keys, partial(_as_it_is, text), basis)
            ]
        short += same
    return short
