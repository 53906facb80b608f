"""The notes that a problem's results carry."""

from typing import NamedTuple

from farekern.evidence.cautions import Cautions
from farekern.evidence.guesses import guesses_note, standing_guesses
from farekern.evidence.spreadsheet import Spreadsheet
from farekern.model.car import find_car
from farekern.model.instance import Floats, Instance
from farekern.model.market import Market, Totals
from farekern.model.settings import Settings

ESTIMATED = (
    "The trips between stops are estimated from boardings and alightings, not counted, so all "
    "that depends on how far people ride is less sure."
)


def estimate_notes(instance: Instance) -> list[str]:
    return [ESTIMATED] if "estimated" in instance.about else []


class Charged(NamedTuple):
    """Fares, and the totals that they lead to."""

    market: Market
    fares: Floats
    sums: Totals
    optimised: bool = False


class Remarks:
    def __init__(self, settings: Settings, instance: Instance, baseline: Market) -> None:
        guesses = standing_guesses(settings, instance)
        self.guesses, self.guessed_values = tuple(guesses), guesses
        self.spreadsheet = Spreadsheet(baseline)
        self._cautions = Cautions(baseline, self.spreadsheet)
        synthetic = "The city is synthetic." * ("synthetic" in instance.about)
        shared = (
            synthetic,
            *estimate_notes(instance),
            find_car(instance, settings.demand).note,
            guesses_note(guesses),
            *baseline.tariff.notes,
            *baseline.attributes.own.notes,
        )
        self._shared = tuple(filter(None, shared))

    def notes(self, charged: Charged | None, *further: str) -> tuple[str, ...]:
        """Return what holds for every result, then `further`, then cautions about the fares."""
        own = (*charged.market.tariff.notes, *self._cautions.notes(*charged)) if charged else ()
        return (*self._shared, *further, *(note for note in own if note not in self._shared))
