"""The account of an import: every trip that was read is either kept or dropped for a reason."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.instance import Floats
from farekern.support.csv_text import csv_text, guarded

UNKNOWN_LABEL, NO_PATH, UNREACHABLE = "unknown label", "no path", "unreachable in a skim"
_EXAMPLES = 3
_MOST_ADVISED = 0.5  # nobody is advised to do without this share of the trips

# A reason's pairs, and how to describe one of them.
Reason = tuple[NDArray[np.bool_], Callable[[int], str]]


class UnknownLabel(NamedTuple):
    label: str
    trips: float
    nearest: str


def stop_map_lines(unknown: Sequence[UnknownLabel]) -> list[str]:
    rows = [(guarded(own.label), "", f"{own.trips:.10g}", guarded(own.nearest)) for own in unknown]
    return csv_text([("label", "stop", "trips", "nearest"), *rows]).splitlines()


def _offer(unknown: Sequence[UnknownLabel]) -> list[str]:
    advice = (
        f"Unknown labels: {len(unknown):,}. Save these lines as a file for --stop-map, or add them "
        "to yours, and write each stop's id or name in the empty column, stop."
    )
    return [advice, *stop_map_lines(unknown)] if unknown else []


class TripsDroppedError(InputError):
    """Too many trips would be lost. The message is the `verdict`, and then the `unknown` labels."""

    verdict = ""
    unknown: Sequence[UnknownLabel] = ()


@dataclass(frozen=True)
class Tally:
    trips: float
    pairs: int
    examples: tuple[str, ...] = ()
    unit: str = "pair"

    def __str__(self) -> str:
        return f"{_count(self.trips)} in {self.pairs:,} {self.unit}{'s' * (self.pairs != 1)}"


@dataclass(frozen=True)
class Account:
    """Pairs are the source's own, before zones that share a stop are summed."""

    read: Tally
    kept: Tally
    dropped: Mapping[str, Tally]
    car: "Account | None" = None
    notes: tuple[str, ...] = ()
    unknown: tuple[UnknownLabel, ...] = ()
    what: str = "Trips"
    basis: tuple["Account", ...] = ()  # of the counts that the trips were estimated from

    @property
    def dropped_share(self) -> float:
        return sum(tally.trips for tally in self.dropped.values()) / (self.read.trips or 1)

    def lines(self) -> list[str]:
        return [*_offer(self.unknown), *self._tallies(self.what)]

    def _tallies(self, what: str) -> list[str]:
        lines = [line for each in self.basis for line in each._tallies(each.what)]
        lines += [
            f"{what} {'estimated' if self.basis else 'read'}: {self.read}",
            f"{what} kept: {self.kept}",
        ]
        for reason, tally in self.dropped.items():
            lines.append(f"{what} dropped, {reason}: {tally}")
            lines += [f"  such as {example}" for example in tally.examples]
        if not self.dropped:
            lines.append(f"{what} dropped: 0")
        return lines + (self.car._tallies("Car trips") if self.car else [])

    def summary(self) -> str:
        parts = [f"{_count(self.read.trips)} read", f"{_count(self.kept.trips)} kept"]
        parts += [f"{_count(t.trips)} dropped ({reason})" for reason, t in self.dropped.items()]
        others = [("by car", self.car)] if self.car else []
        others += [(each.what.lower(), each) for each in self.basis]
        return "; ".join([", ".join(parts), *(f"{what} {x.summary()}" for what, x in others)])

    def check(self, allowed: float, remedy: str = "") -> None:
        if not 0 <= allowed <= 1:
            raise InputError(f"--allow-dropped {allowed:g}: give a share from 0 to 1, as in 0.05.")
        share = max(self.dropped_share, self.car.dropped_share if self.car else 0)
        if not self.read.trips:
            unit, what = self.read.unit, self.what.lower()
            raise InputError(f"No {unit} has any {what}. Give at least one a count above 0.")
        if self.kept.pairs and share <= allowed:
            return
        if not remedy and UNKNOWN_LABEL in self.dropped:
            remedy = "Correct the unknown labels or, where the command has it, use --stop-map"
        verdict = (
            f"{share:.2%} of the {self.what.lower()} would be dropped, and --allow-dropped allows "
            f"{100 * allowed:g}%. {remedy or 'Correct the files'}"
        )
        if self.kept.pairs and (needed := np.ceil(share * 100) / 100) < _MOST_ADVISED:
            verdict += f", or accept the loss with --allow-dropped {needed:g}"
        verdict += "." if self.kept.pairs else ": no trip is left."
        verdict = "\n".join([verdict, *self.notes, *self._tallies(self.what)])
        error = TripsDroppedError("\n".join([verdict, *_offer(self.unknown)]))
        error.verdict, error.unknown = verdict, self.unknown
        raise error


def count_trips(trips: Floats, reasons: Mapping[str, Reason], unit: str = "pair") -> Account:
    """Charge each pair that has trips to the first reason that applies."""
    left = trips > 0
    read, dropped = Tally(float(trips.sum()), int(left.sum()), (), unit), {}
    for reason, (applies, describe) in reasons.items():
        lost = np.flatnonzero(left & applies)
        left &= ~applies
        if len(lost):
            busiest = lost[np.argsort(-trips[lost], kind="stable")[:_EXAMPLES]].tolist()
            examples = tuple(f"{describe(at)}: {_count(trips[at])}" for at in busiest)
            dropped[reason] = Tally(float(trips[lost].sum()), len(lost), examples, unit)
    return Account(read, Tally(float(trips[left].sum()), int(left.sum()), (), unit), dropped)


def _count(trips: float) -> str:
    return f"{trips:,.2f}".removesuffix(".00") if trips >= 0.01 else f"{trips:.2g}"
