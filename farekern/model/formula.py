"""Parse tickets and rules into trees. Nothing in a formula is ever run as Python."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, NoReturn, TypeAlias

from farekern.errors import InputError, suggest

MOST_CHARACTERS = 20_000
MOST_DEPTH = 100
_LONGEST_CHAIN = 16
COMPARISONS = ("<=", ">=", "==")
FUNCTIONS = ("min", "max", "round", "floor", "ceil")

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<key>\[(?:\s*"[^"]*"\s*|\s*'[^']*'\s*|[^\[\]'"]*)\])
      | (?P<symbol><=|>=|==|[-+*/(),])
      | (?P<other>\S)""",
    re.VERBOSE,
)


class Key(NamedTuple):
    """What stands in square brackets: an attribute that picks a member, or the member itself."""

    text: str
    quoted: bool


@dataclass(frozen=True)
class Name:
    name: str
    keys: tuple[Key, ...] = ()


@dataclass(frozen=True)
class Operation:
    symbol: str  # + - * / or a function
    operands: tuple["Formula", ...]
    depth: int = 1


Formula: TypeAlias = float | Name | Operation


class Comparison(NamedTuple):
    left: Formula
    symbol: str
    right: Formula
    text: str


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"it has {len(text):,} characters; the limit is {MOST_CHARACTERS:,}.")
        self._tokens = [_Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(text)]
        self._tokens.append(_Token("end", "", len(text)))
        self._at = 0
        self._open = 0

    @property
    def next(self) -> _Token:
        return self._tokens[self._at]

    def take(self, *symbols: str) -> str:
        """Consume and return the next token if it is one of `symbols`; else return ""."""
        if self.next.text not in symbols:
            return ""
        return self._advance()

    def _advance(self) -> str:
        self._at += 1
        return self._tokens[self._at - 1].text

    def fail(self, expected: str) -> NoReturn:
        token = self.next
        found = f"{token.text!r} at character {token.position + 1}" if token.text else "the end"
        raise InputError(f"expected {expected}, but found {found}.")

    def sum(self) -> Formula:
        self._open += 1
        _check_depth(self._open)
        terms = [("+", self._product())]
        while symbol := self.take("+", "-"):
            terms.append((symbol, self._product()))
        self._open -= 1
        return _chain(terms)

    def _product(self) -> Formula:
        product = self._signed()
        while symbol := self.take("*", "/"):
            product = _combine(symbol, product, self._signed())
        return product

    def _signed(self) -> Formula:
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        atom = self._atom()
        return _combine("-", 0.0, atom) if negative else atom

    def _atom(self) -> Formula:
        if self.take("("):
            inside = self.sum()
            self._close()
            return inside
        if self.next.kind == "number":
            if not math.isfinite(float(self.next.text)):
                self.fail("a smaller number")
            return float(self._advance())
        if self.next.kind != "name":
            self.fail("a number, a name or '('")
        name = self._advance()
        if self.take("("):
            return self._call(name)
        keys = []
        while self.next.kind == "key":
            key = self._advance()[1:-1].strip()
            quoted = key.startswith(("'", '"'))
            keys.append(Key(key[1:-1] if quoted else key, quoted))
        return Name(name, tuple(keys))

    def _call(self, name: str) -> Formula:
        if name not in FUNCTIONS:
            raise InputError(f"unknown function {name!r}. {suggest(name, FUNCTIONS)}")
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self._close()
        if name not in ("min", "max"):
            return _rounding(name, *arguments)
        if len(arguments) == 1:
            raise InputError(f"{name} takes two values or more, not 1.")
        return _chain([(name, argument) for argument in arguments])

    def _close(self) -> None:
        if not self.take(")"):
            self.fail("')'")


def _check_depth(depth: int) -> None:
    if depth > MOST_DEPTH:
        raise InputError(f"it is nested more than {MOST_DEPTH} operations deep.")


def _combine(symbol: str, *operands: Formula) -> Operation:
    depth = 1 + max(part.depth if isinstance(part, Operation) else 0 for part in operands)
    _check_depth(depth)
    return Operation(symbol, operands, depth)


def _rounding(name: str, value: Formula, step: Formula = 1.0, *more: Formula) -> Operation:
    if more or not (isinstance(step, float) and step > 0):
        raise InputError(
            f"{name} takes a value, and then the step that it becomes a multiple of: a plain "
            f"number above 0, as in {name}(level * fare, 0.05). Without one, the step is 1."
        )
    return _combine(name, value, step)


def _chain(terms: list[tuple[str, Formula]]) -> Formula:
    """Join each term to those before by its symbol; a long chain by halves, to keep it shallow."""
    if len(terms) <= _LONGEST_CHAIN:
        total = terms[0][1]
        for symbol, term in terms[1:]:
            total = _combine(symbol, total, term)
        return total
    head, tail = terms[: len(terms) // 2], terms[len(terms) // 2 :]
    joint = tail[0][0]
    if joint == "-":  # a - b + c is a - (b - c)
        tail = [("+" if symbol == "-" else "-", term) for symbol, term in tail]
    return _combine(joint, _chain(head), _chain(tail))


@lru_cache(maxsize=1024)  # a sweep parses the same scenario at every point
def parse_price(text: str) -> Formula:
    parser = _Parser(text)
    formula = parser.sum()
    if parser.next.kind != "end":
        parser.fail("one of + - * /")
    return formula


@lru_cache(maxsize=1024)
def parse_rule(text: str) -> tuple[Comparison, ...]:
    """Return the links of a chain such as `a <= b <= 2 * a`."""
    parser = _Parser(text)
    links, start, left = [], 0, parser.sum()
    while symbol := parser.take(*COMPARISONS):
        middle, right = parser.next.position, parser.sum()
        links.append(Comparison(left, symbol, right, text[start : parser.next.position].strip()))
        start, left = middle, right
    if parser.next.kind != "end" or not links:
        parser.fail("<=, >= or ==")
    return tuple(links)


def names_in(formula: Formula) -> Iterator[Name]:
    if isinstance(formula, Name):
        yield formula
    elif isinstance(formula, Operation):
        for operand in formula.operands:
            yield from names_in(operand)
