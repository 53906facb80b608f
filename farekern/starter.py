"""Write a first scenario for an instance (docs/init.md)."""

import math
import re
import textwrap
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from farekern.analyses.elasticity import elasticities
from farekern.analyses.fitting_file import instance_name
from farekern.errors import InputError
from farekern.model.instance import Instance
from farekern.model.settings import DemandSettings
from farekern.problem import load
from farekern.storage.atomic import replacing
from farekern.storage.instance_file import read_instance

ELASTICITY = -0.375
EURO_FARE = 2.0
EURO_COST_PER_PLACE_KM = 4.5 / 57  # the paper's bus
TRANSIT_SHARE = 0.25
# Close enough to the euro for settings that are guesses anyway.
_LIKE_THE_EURO = frozenset({"EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"})
_PAPER = DemandSettings()


@dataclass(frozen=True)
class Draft:
    """What a first scenario is written from."""

    city: Instance
    instance_path: str
    fare: float  # of an average trip
    flat_because: str  # "" if the pairs' own fares are used
    currency: str  # "" if unknown
    per_euro: float
    euro_costs: bool
    mu: float
    elasticity: float = ELASTICITY
    deficit: float = 0.0


def write_scenario(instance: Path, output: Path, *, force: bool = False) -> list[str]:
    """Write the scenario, and return its guesses."""
    city = read_instance(instance)
    if not city.pairs.transit.sum() > 0:
        raise InputError(
            f"{instance} has no transit trips, so there are no fares to plan. "
            "Import it again with its demand (for a GTFS feed, with --od)."
        )
    with replacing(output, inputs=[instance]) as temporary:
        if output.exists() and not force:
            raise InputError(f"{output} exists. Write to another file, or replace it with --force.")
        draft = _fitted(_first_draft(city, instance_name(instance, output)))
        temporary.write_text(_text(draft), encoding="utf-8")
    return _guesses(draft)


def _first_draft(city: Instance, instance_path: str) -> Draft:
    about, lines = city.about, city.lines
    # A GTFS import notes the euros unless the user gave every vehicle's figures.
    euro_costs = "default" in about.get("costs", "") or "costs in euros" in about.get("notes", "")
    currency = about.get("currency", "").strip().upper()
    fare, flat_because = _mean_fare(city)
    if fare:
        like_euro = currency in _LIKE_THE_EURO if currency else 0.5 <= fare <= 10
        per_euro = 1.0 if like_euro else _rounded(fare / EURO_FARE, 2)
    else:
        # Only the costs can show a currency, and only one far from the euro.
        per_place_km = np.median(lines.cost_per_km / lines.capacity) if len(lines.id) else 0
        ratio = float(per_place_km / EURO_COST_PER_PLACE_KM)
        per_euro = _rounded(ratio, 1) if ratio > 15 and not euro_costs else 1.0
        fare, currency = EURO_FARE * per_euro, "EUR" if euro_costs else currency
    # The logit's elasticity is -mu * (fares paid in a period) * (the car's share).
    mu = _rounded(-ELASTICITY / (35 * fare * (1 - TRANSIT_SHARE)), 3)
    return Draft(city, instance_path, fare, flat_because, currency, per_euro, euro_costs, mu)


def _mean_fare(city: Instance) -> tuple[float, str]:
    """Return the fare of an average trip or 0, and why the listed fares cannot be used."""
    fares, trips = city.pairs.attributes.get("fare"), city.pairs.transit
    if fares is None:
        return 0.0, "the instance lists no fares"
    if fares.dtype.kind != "f":
        return 0.0, "the attribute `fare` is text"
    listed = np.asarray(fares, dtype=np.float64)
    known = listed >= 0
    paid = float(listed[known] @ trips[known])
    if not paid:
        return 0.0, "no trip has a fare above 0"
    gaps = (
        f"{np.count_nonzero(~known):,} of {len(known):,} pairs have no fare; the rest average this"
    )
    return paid / float(trips[known].sum()), "" if known.all() else gaps


def _fitted(draft: Draft) -> Draft:
    """Find the mu that gives the usual elasticity, or else comes nearest, and today's deficit."""
    tried = []
    for _ in range(8):
        problem = load(tomllib.loads(_text(draft)), draft.city)
        today = problem.evaluate()
        elasticity = elasticities(problem, today=today).overall
        tried.append(replace(draft, elasticity=elasticity, deficit=today.cost - today.revenue))
        if abs(elasticity - ELASTICITY) < 0.015:
            break
        # The elasticity is nearly proportional to mu. Where almost nobody drives it stays near 0,
        # and chasing it would make riders absurdly sensitive.
        mu = min(draft.mu * ELASTICITY / min(elasticity, -1e-9), 20 * tried[0].mu)
        if _rounded(mu, 3) == draft.mu:
            break
        draft = replace(draft, mu=_rounded(mu, 3))
    return min(tried, key=lambda attempt: abs(attempt.elasticity - ELASTICITY))


def _car_assumptions(city: Instance) -> list[tuple[str, float, str]]:
    pairs = city.pairs
    base = "the transit path's" if np.isnan(city.stops.lat).all() else "straight-line"
    settings = [
        (pairs.car, "transit_share", TRANSIT_SHARE, "transit's share of all trips"),
        (pairs.car_minutes, "car_speed", _PAPER.car_speed, "km/h"),
        (pairs.car_km, "car_detour", _PAPER.car_detour, f"car km over {base} km"),
    ]
    return [(key, value, what) for column, key, value, what in settings if np.isnan(column).any()]


def _scales_costs(draft: Draft) -> bool:
    return draft.euro_costs and draft.per_euro != 1


def _guesses(draft: Draft) -> list[str]:
    guesses = []
    if draft.flat_because:
        guesses.append(f"a flat fare of {_number(draft.fare)}: {draft.flat_because}")
    guesses.append(f"mu, which gives a fare elasticity of {draft.elasticity:.2f}")
    guesses.append("value_of_time, car_fixed and car_per_km")
    if car := _car_assumptions(draft.city):
        guesses.append(f"{', '.join(key for key, _, _ in car)}: the instance lacks that car data")
    if _scales_costs(draft):
        guesses.append(f"cost_scale, {_number(draft.per_euro)}: operating costs are euro defaults")
    return guesses


def _text(draft: Draft) -> str:
    unit = f"Money is in {draft.currency or 'the unit of the fares and operating costs'}."
    rounded = "Today's deficit (least operating cost less revenue), rounded up."
    surplus = f"Today's revenue exceeds the least operating cost by {-draft.deficit:,.0f}."
    head = [
        _comment(f"A first scenario. {unit} A period is 30 days. Replace each guess."),
        f"instance = {_quoted(draft.instance_path)}",
        'baseline = "today"',
        _comment(rounded if draft.deficit > 0 else surplus),
        f"subsidy = {_subsidy(draft.deficit)}",
    ]
    sections = [head, _demand(draft), _service(draft), _today(draft), _distance(draft)]
    return "\n\n".join("\n".join(section) for section in sections if section) + "\n"


def _demand(draft: Draft) -> list[str]:
    scale = draft.per_euro
    counts = "passengers" if "synthetic" in draft.city.about else "trips"
    scaled = "" if scale == 1 else f", times {_number(scale)} to suit this currency"
    lines = [
        "[demand]",
        f'counts = "{counts}"  # the demand counts {counts} a day',
        _comment(
            f"A guess: it gives today's fares an elasticity of {draft.elasticity:.2f}; -0.35 to "
            "-0.4 is plausible. A larger mu makes riders more sensitive to price."
        ),
        f"mu = {_number(draft.mu)}",
        _comment(f"Guesses: the paper's figures in euros{scaled}."),
        f"value_of_time = {_number(_PAPER.value_of_time * scale)}  # a minute",
        f"car_fixed = {_number(_PAPER.car_fixed * scale)}  # a period",
        f"car_per_km = {_number(_PAPER.car_per_km * scale)}",
    ]
    if car := _car_assumptions(draft.city):
        lines.append("# Assumptions, in place of car data that the instance lacks.")
        lines += [f"{key} = {_number(value)}  # {what}" for key, value, what in car]
    return lines


def _service(draft: Draft) -> list[str]:
    if not draft.euro_costs or (draft.currency == "EUR" and not _scales_costs(draft)):
        return []
    currency = draft.currency or "the fares' currency"
    return [
        "[service]",
        _comment(
            f"A guess. Operating costs are defaults in euros, and this turns them into {currency}. "
            "If you import your own costs, set it to 1."
        ),
        f"cost_scale = {_number(draft.per_euro)}",
    ]


def _today(draft: Draft) -> list[str]:
    if draft.flat_because:
        return [
            "[tariffs.today]",
            _comment(f"A guess, since {draft.flat_because}. Put today's fare here."),
            f"fares.flat = {_number(draft.fare)}",
            'tickets.single = "flat * trips"',
        ]
    return [
        "[tariffs.today]",
        f"# The listed fares, times one factor. An average trip pays {_number(draft.fare)}.",
        "fares.level = 1",
        'tickets.single = "level * fare * trips"',
    ]


def _distance(draft: Draft) -> list[str]:
    pairs = draft.city.pairs
    km = float(np.average(pairs.km, weights=pairs.transit))
    if not km:
        return []
    return [
        "[tariffs.distance]",
        "# An alternative to try, with --tariff distance.",
        f"fares.boarding = {_number(draft.fare / 2)}",
        f"fares.per_km = {_number(draft.fare / 2 / km)}",
        'tickets.single = "(boarding + per_km * km) * trips"',
    ]


def _subsidy(deficit: float) -> str:
    """Round up to three digits or to a whole number, with room for the solver's tolerance."""
    if deficit <= 0:
        return "0"
    step = 10 ** max(0, math.floor(math.log10(deficit)) - 2)
    return f"{math.ceil(deficit * (1 + 1e-6) / step) * step:_}"


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _number(value: float) -> str:
    return repr(_rounded(value, 3)).removesuffix(".0")


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, 100, initial_indent="# ", subsequent_indent="# ")


def _quoted(text: str) -> str:
    escaped = re.sub(r'["\\\x00-\x1f\x7f]', lambda found: f"\\u{ord(found[0]):04X}", text)
    return f'"{escaped}"'
