"""Build a tariff from its settings, by looking up the names in its formulas on an instance."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from farekern.errors import InputError, located, suggest
from farekern.model.attributes import TRANSFERS, Attributes, as_number, label
from farekern.model.expression import (
    Column,
    Expression,
    Fare,
    Node,
    Trips,
    is_linear,
    linearise,
    parts,
    uses,
)
from farekern.model.fare_tables import members_of, start_notes, starts_of
from farekern.model.formula import Comparison, Formula, Key, Name, parse_price, parse_rule
from farekern.model.instance import Floats, Indices
from farekern.model.overrides import member_name
from farekern.model.scenario import MOST_FARES, check_value, leaves
from farekern.model.settings import Amount, FareTableSettings, TariffSettings
from farekern.model.tariff import Rule, Tariff, spellings_of


class _Binder:
    """Looks up the names in one tariff's formulas."""

    def __init__(self, fares: Mapping[str, Any], attributes: Attributes, key: str) -> None:
        self.names: list[str] = []
        self.listed: list[float] = []
        self.mirrored: dict[str, int] = {}
        self.notes: list[str] = []
        self._attributes = attributes
        self._picks: dict[Name, Indices] = {}
        self._fares = {name: self._number(name, v, f"{key}.{name}") for name, v in fares.items()}

    def _number(self, name: str, value: Any, key: str) -> Any:
        """Return `value` with each fare in it replaced by its position in the vector."""
        if isinstance(value, dict):
            return {k: self._number(f"{name}[{k}]", v, f"{key}.{k}") for k, v in value.items()}
        self.names.append(name)
        self.listed.append(check_value(value, Amount, key))
        return len(self.names) - 1

    def declare(self, name: str, table: FareTableSettings, typed: Any, key: str) -> None:
        """Add a table's members, the same whichever pairs were counted. `key` is the tariff's."""
        everywhere, where = self._attributes.everywhere, f"{key}.tables.{name}"
        with located(where):
            members = members_of(table, everywhere)
        with located(where := f"{where}.start = {table.start!r:.120}"):
            _start(table.start, self._attributes)  # only a counted pair must have one
            starts = starts_of(members, _start(table.start, everywhere), everywhere)
        first, names = len(self.names), [member_name(name, *keys) for keys in members.keys]
        places = {k: at for keys in (members.keys, members.mirrored) for at, k in enumerate(keys)}
        self._fares[name] = {}
        for keys, at in places.items():
            row = reduce(lambda rows, k: rows.setdefault(k, {}), keys[:-1], self._fares[name])
            row[keys[-1]] = first + at
            if keys != members.keys[at]:
                self.mirrored[member_name(name, *keys)] = first + at
        given: dict[int, float] = {}
        for path, value in leaves({name: typed}):
            member = member_name(*path)
            if path[1:] not in places:
                advice = suggest(member, [*names, *self.mirrored])
                raise InputError(f"{key}.fares: {member} is no member of tables.{name}. {advice}")
            at, fare = places[path[1:]], check_value(value, Amount, f"{key}.fares.{member}")
            if given.setdefault(at, fare) != fare:
                raise InputError(f"{key}.fares: {member} has another value in the other order.")
        self.names += names
        self.listed += [given.get(at, start) for at, start in enumerate(starts.values.tolist())]
        self.notes += start_notes(where, names, starts, np.isin(range(len(names)), list(given)))

    def bind(self, formula: Formula, *, in_rule: bool = False) -> Expression:
        if isinstance(formula, float):
            return formula
        if not isinstance(formula, Name):
            operands = (self.bind(operand, in_rule=in_rule) for operand in formula.operands)
            return Node(formula.symbol, tuple(operands))
        name, others = formula.name, [] if in_rule else ["trips", *self._attributes]
        if name in self._fares:
            if name == "trips" or (name in others and name != TRANSFERS and not formula.keys):
                raise InputError(f"{name!r} names both a fare and an attribute. Rename the fare.")
            return self._fare(formula, in_rule)
        if name not in others and (in_rule or name not in self._attributes):
            raise InputError(f"unknown name {name!r}. {self._advice(name, others)}")
        if formula.keys:
            raise InputError(f"{name!r} is not a table of fares, so it takes no [ ].")
        return Trips() if name == "trips" else Column(self._attributes.numbers(name))

    def _advice(self, name: str, others: list[str]) -> str:
        if name == "trips" or name in self._attributes:
            return "A rule compares only fares and numbers."
        known = [*self._fares, *others]
        for odd in known:
            if not odd.isidentifier() and name in re.split(r"\W+", odd):
                return f"Rename {odd!r}: a name in a formula has only letters, digits and _."
        return suggest(name, known)

    def _fare(self, formula: Name, in_rule: bool) -> Expression:
        if in_rule or not any(map(self._is_attribute, formula.keys)):
            return Fare(self._member(formula.name, formula.keys, in_rule))
        if formula not in self._picks:
            self._picks[formula] = self._pick(formula)
        if (unknown := self._picks[formula] < 0).any():
            known = Column(np.where(unknown, np.nan, 1.0))
            return Node("*", (Fare(np.maximum(self._picks[formula], 0)), known))
        return Fare(self._picks[formula])

    def _is_attribute(self, key: Key) -> bool:
        return not key.quoted and key.text in self._attributes

    def _pick(self, formula: Name) -> Indices:
        """Return the position of the fare that each pair's attributes pick, or if lenient -1."""
        columns = {k: self._attributes[k.text] for k in formula.keys if self._is_attribute(k)}
        combined: Any = 0
        for column in columns.values():
            labels, codes = np.unique(column, return_inverse=True)
            combined = combined * len(labels) + codes
        _, examples, kinds = np.unique(combined, return_index=True, return_inverse=True)
        positions = []
        for pair in examples:
            keys = [Key(label(columns[k][pair]), True) if k in columns else k for k in formula.keys]
            try:
                positions.append(self._member(formula.name, tuple(keys), False))
            except InputError as error:
                if self._attributes.lenient:
                    positions.append(-1)
                    continue
                facts = " and ".join(f"{k.text} = {label(c[pair])!r}" for k, c in columns.items())
                pair_name = self._attributes.pair_name(pair)
                raise InputError(f"{pair_name} has {facts}, but {error}") from None
        return np.array(positions, np.int32)[kinds]

    def _member(self, name: str, keys: tuple[Key, ...], in_rule: bool) -> int:
        found = self._fares[name]
        for key in keys:
            if not isinstance(found, dict):
                raise InputError(f"{name} is one fare, not a table, so it takes no [{key.text}].")
            same_number = (k for k in found if as_number(k) == as_number(key.text))
            member = key.text if key.text in found else next(same_number, None)
            if member is None and key.quoted:
                raise InputError(f"{name}[{key.text}] is not listed. {suggest(key.text, found)}")
            if member is None and in_rule and self._is_attribute(key):
                raise InputError(f"a rule names one member of {name}. {suggest('', found)}")
            if member is None:
                advice = suggest(key.text, [*found, *([] if in_rule else self._attributes)])
                raise InputError(f"unknown name {key.text!r} in {name}[{key.text}]. {advice}")
            name, found = f"{name}[{member}]", found[member]
        if isinstance(found, dict):
            example = f"{name}[{next(iter(found), 'zone')}]"
            raise InputError(f"{name} is a table of fares. Pick one, as in {example}.")
        return int(found)

    def rule(self, link: Comparison) -> Rule:
        low, high = (link.right, link.left) if link.symbol == ">=" else (link.left, link.right)
        slack = Node("-", (self.bind(high, in_rule=True), self.bind(low, in_rule=True)))
        if not is_linear(slack, Fare):
            raise InputError("a rule must be linear: fares may be added, and scaled by numbers.")
        constant, slopes = linearise(slack, np.zeros(len(self.names)))
        sums: dict[int, float] = defaultdict(float)
        for fare, slope in slopes:
            sums[int(fare.index)] += float(slope)
        coefficients = {fare: slope for fare, slope in sums.items() if slope}
        if not np.isfinite([constant, *coefficients.values()]).all():
            raise InputError("it divides by zero, or its numbers are too large.")
        return Rule(link.text, coefficients, float(constant), link.symbol == "==")


def _start(start: float | str, attributes: Attributes) -> Floats:
    """Return a declared table's start for each pair."""
    formula = parse_price(start) if isinstance(start, str) else start
    expression = _Binder({}, attributes, "").bind(formula)
    if uses(expression, Trips):
        raise InputError("a fare's start cannot depend on trips.")
    value = linearise(expression, np.zeros(0)).value
    return np.broadcast_to(value, len(attributes.instance.pairs.origin))


def build_tariff(name: str, settings: TariffSettings, attributes: Attributes) -> Tariff:
    typed = {fare: value for fare, value in settings.fares.items() if fare not in settings.tables}
    binder = _Binder(typed, attributes, f"tariffs.{name}.fares")
    for table, declared in settings.tables.items():
        binder.declare(table, declared, settings.fares.get(table, {}), f"tariffs.{name}")
        if len(binder.names) > MOST_FARES:
            raise InputError(
                f"tariffs.{name} has {len(binder.names):,} fares with its tables; the limit is "
                f"{MOST_FARES:,}."
            )
    tickets, rules = {}, []
    for ticket, text in settings.tickets.items():
        with located(f"tariffs.{name}.tickets.{ticket} = {text!r:.120}"):
            tickets[ticket] = binder.bind(parse_price(text))
    discounted = {
        segment: _discounted(given, tickets, binder, f"tariffs.{name}.discounts.{segment}")
        for segment, given in settings.discounts.items()
    }
    for text in settings.rules:
        with located(f"tariffs.{name}.rules, {text!r:.120}"):
            rules += [binder.rule(link) for link in parse_rule(text)]
    names, listed = tuple(binder.names), np.array(binder.listed, float)
    positions = {called: at for at, called in enumerate(names)} | binder.mirrored
    with located(f"tariffs.{name}.fixed"):
        fixed = {fare for given in settings.fixed for fare in _members(given, positions)}
    steps = np.zeros(len(names))
    with located(f"tariffs.{name}.steps"):
        for given in sorted(settings.steps, key=len):  # a member's own step beats its table's
            steps[_members(given, positions)] = settings.steps[given]
    steps[list(fixed)] = 0
    for fare, (called, value) in enumerate(zip(names, binder.listed, strict=True)):
        if fare in fixed:
            rules.append(Rule(f"{called} is fixed", {fare: -1.0}, value, True))
        elif settings.max_rise is not None:
            highest = value * (1 + settings.max_rise)
            rules.append(
                Rule(f"{called} <= {highest:.6g} (max_rise)", {fare: -1.0}, highest, False)
            )
    mirrored, notes = binder.mirrored, (*binder.notes, *_step_notes(name, tickets.values()))
    return Tariff(name, names, listed, tickets, tuple(rules), steps, discounted, mirrored, notes)


def _step_notes(tariff: str, prices: Iterable[Expression]) -> list[str]:
    """A spreadsheet's ROUND takes a number of decimals, where ours takes a step."""
    found = (part for price in prices for part in parts(price) if isinstance(part, Node))
    steps = (node.operands[1] for node in found if node.symbol == "round")
    return [
        f"The tariff {tariff!r} rounds to multiples of {step:g}, not to {step:g} decimals. For "
        f"those, write round(…, {10**-step:g})."
        for step in dict.fromkeys(steps)
        if isinstance(step, float) and step in (2, 3, 4)
    ]


def _discounted(
    given: Any, tickets: Mapping[str, Expression], binder: _Binder, key: str
) -> dict[str, Expression]:
    """A number is the share taken off. For one ticket, a formula may give the price instead."""
    by_ticket = isinstance(given, dict)
    prices: dict[str, Expression] = {}
    for ticket, discount in (given if by_ticket else dict.fromkeys(tickets, given)).items():
        if ticket not in tickets:
            raise InputError(f"{key}: there is no ticket {ticket!r}. {suggest(ticket, tickets)}")
        with located(f"{key}{f'.{ticket}' * by_ticket} = {discount!r:.120}"):
            # In quotes, 0.5 would be read as a price of 0.5 a period.
            if by_ticket and isinstance(discount, str) and np.isnan(as_number(discount.strip("%"))):
                prices[ticket] = binder.bind(parse_price(discount))
            elif type(discount) in (int, float) and 0 <= discount <= 1:
                prices[ticket] = Node("*", (1.0 - discount, tickets[ticket]))
            else:
                raise InputError(
                    "expected the share taken off, from 0 to 1 and without quotes, such as 0.5 "
                    "for half price; or, for a named ticket, the formula of the segment's price."
                )
    return prices


def _members(given: str, positions: Mapping[str, int]) -> list[int]:
    """Return the position of one fare, or of every fare in a table or in a row of it."""
    for wanted in spellings_of(given):
        if found := [at for name, at in positions.items() if f"{name}[".startswith(f"{wanted}[")]:
            return found
    tables = dict.fromkeys(name.partition("[")[0] for name in positions)
    raise InputError(f"there is no fare {given!r}. {suggest(wanted, [*tables, *positions])}")
