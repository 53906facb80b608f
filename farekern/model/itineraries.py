"""Stops and arcs as the tables name them: an id, or an itinerary such as "A > [walk] > B > C"."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError, suggest
from farekern.model.instance import Arcs, Indices, Texts
from farekern.model.table import Table, escaped

# In brackets between two stops: the label of their link, or that no link is used.
WALK, GAP = "walk", "gap"
_SEPARATOR = re.compile(r"(?<!\\)>")


def refuse_repeats(
    table: Table, keys: NDArray[Any], describe: Callable[[int], str], advice: str = ""
) -> None:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) < len(keys):
        at = int((first[group] != np.arange(len(keys))).argmax())
        raise InputError(
            f"{table.where(at)}: {describe(at)} is a duplicate of row "
            f"{table.rows[first[group[at]]]}. Keep one row for it.{advice}"
        )


class StopIndex:
    """Finds stops by id, and says which cell names one that does not exist."""

    def __init__(self, ids: Texts, source: str) -> None:
        self.ids: list[str] = ids.tolist()
        self.number = {stop: number for number, stop in enumerate(self.ids)}
        self.source = source

    def find(self, stop: str, table: Table, at: int, column: str) -> int:
        # A spreadsheet that took the id 12 for a number may write it as 12.0.
        for spelling in (stop, re.sub(r"^(\d+)[.,]0+$", r"\1", stop), f"{stop}.0"):
            if spelling in self.number:
                return self.number[spelling]
        raise InputError(
            f"{table.where(at, column)}: unknown stop {stop[:60]!r}. "
            f"Correct it, or add it to {self.source}. {suggest(stop[:60], self.ids)}"
        )

    def column(self, table: Table, column: str) -> Indices:
        cells = table.strings(column, filled=True)
        numbers = np.array([self.number.get(cell, -1) for cell in cells], dtype=np.int32)
        for at in np.flatnonzero(numbers < 0).tolist():
            numbers[at] = self.find(cells[at], table, at, column)
        return numbers

    def pairs(self, table: Table, advice: str = "") -> NDArray[np.int64]:
        """Return each row's origin × stops + destination. No two rows may share it."""
        origin, destination = (self.column(table, end) for end in ("origin", "destination"))
        keys = origin.astype(np.int64) * len(self.ids) + destination
        refuse_repeats(table, keys, lambda at: f"the pair {self.between(keys[at])}", advice)
        return keys

    def between(self, key: int) -> str:
        origin, destination = divmod(key, len(self.ids))
        return f"from {self.ids[origin]!r} to {self.ids[destination]!r}"


class NoLinkError(InputError):
    """An itinerary has a step that no arc makes. The message is that step."""


class Itineraries:
    """Reads and writes the column `stops`. Labels tell apart arcs with the same ends."""

    def __init__(self, index: StopIndex, arcs: Arcs, labels: Sequence[str]) -> None:
        self.index = index
        self._steps = list(zip(arcs.tail.tolist(), arcs.head.tolist(), labels, strict=True))
        self._arc = {step: arc for arc, step in enumerate(self._steps)}
        self._written = [escaped(stop) for stop in index.ids]
        self._has_escapes = self._written != index.ids

    def read(self, text: str, table: Table, at: int) -> tuple[list[int], list[str]]:
        """Return the stops of a row's text, and the label of each step between them."""
        number = self.index.number
        if self._has_escapes:
            words = [word.replace("\\>", ">") for word in _SEPARATOR.split(text)]
        else:
            words = text.split(">")
        stops, labels, label = list[int](), [], ""
        for word in map(str.strip, words):
            if (stop := number.get(word)) is None:
                if stops and not label and word[:1] + word[-1:] == "[]":
                    label = word[1:-1].strip()
                    continue
                if not word:
                    raise self.malformed(table, at)
                stop = self.index.find(word, table, at, "stops")
            stops.append(stop)
            labels.append(label)
            label = ""
        if label:
            raise self.malformed(table, at)
        return stops, labels[1:]

    @staticmethod
    def malformed(table: Table, at: int) -> InputError:
        return InputError(
            f"{table.where(at, 'stops')}: {table.cell(at, 'stops')} is not a list of two or "
            "more stops. Write it as 'A > B > C'."
        )

    def arcs(self, stops: Sequence[int], labels: Sequence[str]) -> list[int]:
        steps = zip(stops, stops[1:], labels, strict=False)
        try:
            return [self._arc[step] for step in steps if step[2] != GAP]
        except KeyError as error:
            tail, head, label = error.args[0]
            step = self.index.between(tail * len(self._written) + head)
            raise NoLinkError(step + f" by [{label}]" * bool(label)) from None

    def write(self, origin: int, arcs: Sequence[int], destination: int) -> str:
        return " > ".join(self._words(origin, arcs, destination))

    def _words(self, stop: int, arcs: Sequence[int], destination: int) -> Iterator[str]:
        yield self._written[stop]
        for arc in arcs:
            tail, head, label = self._steps[arc]
            if tail != stop:
                yield from (self._bracketed(GAP), self._written[tail])
            if label:
                yield self._bracketed(label)
            yield self._written[stop := head]
        if stop != destination:
            yield from (self._bracketed(GAP), self._written[destination])

    def _bracketed(self, label: str) -> str:
        if (word := f"[{label}]") in self.index.number:
            raise InputError(f"The stop {word!r} would be taken for a kind of link. Rename it.")
        return word
