"""What a sweep asks of its workers, here or on a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from farekern.sweeps.batch import Batch
from farekern.sweeps.store import Row

# One batch runs while the next waits, so a worker never idles until the parent has answered.
BATCHES_PER_WORKER = 2


@dataclass(frozen=True)
class Outcome:
    """A batch's rows, or `None` if its worker was lost."""

    batch: Batch
    rows: list[tuple[int, Row]] | None = None
    death: str = ""  # how the worker ended, if this batch was running and not merely waiting


class Workers(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, batch: Batch) -> None: ...

    def collect(self) -> list[Outcome]:
        """Wait up to about a second for news."""

    def close(self) -> None:
        """Drop unfinished work, without waiting for it."""


def lost(batches: Sequence[Batch], death: str) -> list[Outcome]:
    """Return the outcomes of a dead worker's batches, of which the first was running."""
    return [Outcome(batch, death="" if place else death) for place, batch in enumerate(batches)]
