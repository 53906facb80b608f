"""Write a first scenario for an instance (docs/guides/init.md).

The paper's figures are in euros, so they are scaled by a guess at the price level. That is 1 for
a currency like the euro, or for usual fares in no named currency, and otherwise the average fare
over a usual one in euros. Without fares, only operating costs can show it.
"""

import re
import textwrap
import tomllib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from farekern.analyses.fitting.parameters import rounded
from farekern.errors import InputError
from farekern.evidence.guesses import has_default_costs
from farekern.model.instance import Instance
from farekern.model.settings import DemandSettings
from farekern.problem import load
from farekern.storage.atomic import StrPath, file_name, replacing
from farekern.storage.instance_file import read_instance
from farekern.storage.scenario_file import instance_name

ELASTICITY = -0.3
COST_DAMPING = 1
TICKET_NEST = 0.05
# A month has 21.7 weekdays, and 8.7 other days with somewhat under half as many trips each.
WEEKDAYS_WORTH = 25.5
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
    mu: float | None = None  # only if the elasticity is out of reach


class Guess(NamedTuple):
    key: str
    value: float
    comment: str


def write_scenario(instance: StrPath, output: StrPath, *, force: bool = False) -> list[str]:
    """Write a first scenario for an instance file, and return its guesses."""
    instance, output = file_name("instance", instance), file_name("output", output)
    city = read_instance(instance)
    if not city.pairs.transit.sum() > 0:
        raise InputError(
            f"{instance} has no transit trips, so there are no fares to plan. "
            "Import it again with its demand (for a GTFS feed, with --od)."
        )
    with replacing(output, inputs=[instance]) as temporary:
        if output.exists() and not force:
            raise InputError(f"{output} exists. Write to another file, or replace it with --force.")
        draft = _loadable(_first_draft(city, instance_name(instance, output)))
        temporary.write_text(_text(draft), encoding="utf-8")
    guesses = [f"{key} = {_number(value)}" for key, value, _ in _guesses(draft)]
    return (
        guesses + ["operating costs, which are defaults: set service.today_cost"] * draft.euro_costs
    )


def _first_draft(city: Instance, instance_path: str) -> Draft:
    lines, euro_costs = city.lines, has_default_costs(city)
    currency = city.about.get("currency", "").strip().upper()
    fare, flat_because = _mean_fare(city)
    if fare:
        like_euro = currency in _LIKE_THE_EURO if currency else 0.5 <= fare <= 10
        per_euro = 1.0 if like_euro else rounded(fare / EURO_FARE, 2)
    else:
        # Only the costs can show a currency, and only one far from the euro.
        per_place_km = np.median(lines.cost_per_km / lines.capacity) if len(lines.id) else 0
        ratio = float(per_place_km / EURO_COST_PER_PLACE_KM)
        per_euro = rounded(ratio, 1) if ratio > 15 and not euro_costs else 1.0
        fare, currency = EURO_FARE * per_euro, "EUR" if euro_costs else currency
    return Draft(city, instance_path, fare, flat_because, currency, per_euro, euro_costs)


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


def _loadable(draft: Draft) -> Draft:
    """Where almost nobody drives, no μ gives the elasticity. Then take the μ of a usual city."""
    try:
        load(tomllib.loads(_text(draft)), draft.city)
    except InputError:
        # The logit's elasticity is -mu * (fares paid in a period) * (the car's share).
        draft = replace(draft, mu=-ELASTICITY / (30 * draft.fare * (1 - TRANSIT_SHARE)))
        load(tomllib.loads(_text(draft)), draft.city)
    return draft


def _counts(draft: Draft) -> str:
    return "passengers" if "synthetic" in draft.city.about else "trips"


def _demand_guesses(draft: Draft) -> list[Guess]:
    pairs, scale = draft.city.pairs, draft.per_euro
    euros = "the paper's figure in euros" + f", times {_number(scale)} to suit this currency" * (
        scale != 1
    )
    base = "the transit path's" if np.isnan(draft.city.stops.lat).all() else "straight-line"
    lacking = "in place of car data that the instance lacks"
    wanted = [
        (
            _counts(draft) == "trips",
            "days",
            WEEKDAYS_WORTH,
            "a month's trips over those of the day that was counted. Weekends are quieter, so "
            "for a weekday's count it is well below 30. For an average day's, write 30.4",
        ),
        (
            not draft.mu,
            "elasticity",
            ELASTICITY,
            "the percentage change in trips if all fares rise by 1%. This matters most",
        ),
        (
            draft.mu,
            "mu",
            draft.mu or 0,
            f"riders' sensitivity to price. So few drive here that no value gives the usual "
            f"elasticity of {ELASTICITY:g}. Check the car trips",
        ),
        (
            True,
            "cost_damping",
            COST_DAMPING,
            "at 1, riders answer percentages, so cheap and dear trips are equally sensitive. At 0 "
            "they answer cents, as in the paper",
        ),
        (
            True,
            "ticket_nest",
            TICKET_NEST,
            "near 0, riders take the ticket that is cheapest for them. At 1, as in the paper, any "
            "ticket finds buyers merely by being on offer",
        ),
        (True, "value_of_time", _PAPER.value_of_time * scale, f"money a minute; {euros}"),
        (True, "car_per_km", _PAPER.car_per_km * scale, f"the cost of driving; {euros}"),
        (
            np.isnan(pairs.car).any(),
            "transit_share",
            TRANSIT_SHARE,
            f"transit's share of all trips, {lacking}",
        ),
        (
            np.isnan(pairs.car_minutes).any(),
            "car_speed",
            _PAPER.car_speed,
            f"the car's km/h, {lacking}",
        ),
        (
            np.isnan(pairs.car_km).any(),
            "car_detour",
            _PAPER.car_detour,
            f"car km over {base} km, {lacking}",
        ),
    ]
    return [
        Guess(f"demand.{key}", value, f"{why[0].upper()}{why[1:]}.")
        for needed, key, value, why in wanted
        if needed
    ]


def _cost_guesses(draft: Draft) -> list[Guess]:
    currency = draft.currency or "the fares' currency"
    if "own unit" in draft.city.about.get("costs", ""):
        why = f"are in the dataset's own unit, and this turns them into {currency}"
        return [Guess("service.cost_scale", 1, f"A guess. Operating costs {why}.")]
    if not draft.euro_costs or (draft.currency == "EUR" and draft.per_euro == 1):
        return []
    why = f"are defaults in euros, and this turns them into {currency}"
    advice = "If you import your own costs, set it to 1."
    return [
        Guess("service.cost_scale", draft.per_euro, f"A guess. Operating costs {why}. {advice}")
    ]


def _fare_guesses(draft: Draft) -> list[Guess]:
    comment = f"A guess, since {draft.flat_because}. Put today's fare here."
    return [Guess("tariffs.today.fares.flat", draft.fare, comment)] * bool(draft.flat_because)


def _guesses(draft: Draft) -> list[Guess]:
    return [*_fare_guesses(draft), *_demand_guesses(draft), *_cost_guesses(draft)]


def _lines(guesses: list[Guess], table: str) -> list[str]:
    return [
        f"{_comment(comment)}\n{key.removeprefix(f'{table}.')} = {_number(value)}"
        for key, value, comment in guesses
    ]


def _text(draft: Draft) -> str:
    unit = f"Money is in {draft.currency or 'the unit of the fares and operating costs'}."
    head = [
        _comment(f"A first scenario. {unit} A period is a month. Replace each guess."),
        f"instance = {_quoted(draft.instance_path)}",
        'baseline = "today"',
        _comment(
            "Today's cost less revenue, so that new fares must leave the budget as it is. To close "
            "a gap of 100,000 a month, add: subsidy_change = -100_000"
        ),
        'subsidy = "today"',
        _comment(
            """Riders' benefit is what they gain, in money. The paper's "lemma2" overstates it."""
        ),
        'benefit = "logsum"',
    ]
    demand = [
        "[demand]",
        f'counts = "{_counts(draft)}"  # the demand counts {_counts(draft)} a day',
        "# The rest of this table begins as guesses.",
        *_lines(_demand_guesses(draft), "demand"),
    ]
    record = [
        _comment(
            "Results name each key below as a guess for as long as it has this value. If you know "
            "a guess to be right, delete its line here."
        ),
        "[guesses]",
        *(f'"{key}" = {_number(value)}' for key, value, _ in _guesses(draft)),
    ]
    sections = [
        head,
        demand,
        _service(draft),
        record,
        _labels(draft),
        _today(draft),
        _distance(draft),
    ]
    return "\n\n".join("\n".join(section) for section in sections if section) + "\n"


def _service(draft: Draft) -> list[str]:
    guesses = _cost_guesses(draft)
    return [
        "[service]" if guesses else "# [service]",
        *_lines(guesses, "service"),
        _comment(
            "The model's cost is that of the least service that carries the riders, far below a "
            "real timetable's. Give the real cost of a month, and the part that follows the load:"
        ),
        "# today_cost = 1_000_000",
        "# variable_share = 0.3",
    ]


def _labels(draft: Draft) -> list[str]:
    """The report's words, where the instance does not give them."""
    lacking = [("agency", "Our Transit"), ("currency", draft.currency or "EUR")]
    lines = [f"# {key} = {_quoted(own)}" for key, own in lacking if key not in draft.city.about]
    return ["# [labels]  # for the report", *lines] * bool(lines)


def _today(draft: Draft) -> list[str]:
    if flat := _lines(_fare_guesses(draft), "tariffs.today"):
        return ["[tariffs.today]", *flat, 'tickets.single = "flat * trips"']
    return [
        "[tariffs.today]",
        f"# The listed fares, times one factor. An average trip pays {_number(draft.fare)}.",
        "fares.level = 1",
        'tickets.single = "level * fare * trips"',
        '# For prices in multiples of 0.05, write "round(level * fare, 0.05) * trips".',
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


def _number(value: float) -> str:
    return repr(rounded(value, 3)).removesuffix(".0")


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, 100, initial_indent="# ", subsequent_indent="# ")


def _quoted(text: str) -> str:
    escaped = re.sub(r'["\\\x00-\x1f\x7f]', lambda found: f"\\u{ord(found[0]):04X}", text)
    return f'"{escaped}"'
