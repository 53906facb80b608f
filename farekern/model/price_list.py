"""A tariff on the pairs of a fare table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from farekern.model.attributes import Attributes
from farekern.model.binding import build_tariff
from farekern.model.choice import ticket_prices
from farekern.model.expression import Expression
from farekern.model.instance import Floats, Instance
from farekern.model.settings import TariffSettings
from farekern.model.tariff import Tariff
from farekern.model.travellers import Travellers

_DIGITS = 12  # of a price; any further ones are the noise of floating point


@dataclass(frozen=True, eq=False)
class PriceList:
    """All lists of one problem have the same pairs. A price that cannot be known is NaN."""

    instance: Instance  # with those pairs and their paths
    attributes: Attributes  # of those pairs
    tariff: Tariff  # with the problem's own fares, and formulas over those pairs
    counted: NDArray[np.intp]  # where each of the problem's pairs stands among them
    complete: bool = True  # False on a network so large that these are only the counted pairs

    @classmethod
    def of(cls, name: str, settings: TariffSettings, attributes: Attributes) -> Self:
        listed = attributes.everywhere
        tariff = build_tariff(name, settings, listed)
        if listed.counted is None:
            pairs = np.arange(len(listed.instance.pairs.origin))
            return cls(listed.instance, listed, tariff, pairs, complete=False)
        return cls(listed.instance, listed, tariff, listed.counted)

    def prices(
        self, fares: Floats, trips: int = 1, tickets: Mapping[str, Expression] | None = None
    ) -> dict[str, Floats]:
        """Return each ticket's price by pair. `tickets` may be a segment's `tariff.offer`."""
        tickets = self.tariff.tickets if tickets is None else tickets
        pairs = len(self.instance.pairs.origin)
        found = ticket_prices(tickets, fares, np.array([float(trips)]), pairs)
        found[~np.isfinite(found)] = np.nan
        return dict(zip(tickets, found[:, 0], strict=True))


def price_columns(
    tariff: Tariff,
    fares: Floats,
    pairs: int,
    segments: Sequence[Travellers],
    taken: Collection[str],
    prefix: str = "",
) -> dict[str, Floats]:
    """Return the price of one trip on each ticket, then each segment's where it has a discount.

    A column is named after its ticket, or TICKET_SEGMENT, with "_price" added if that is taken.
    """
    formulas = [(prefix + ticket, price) for ticket, price in tariff.tickets.items()]
    for who in segments:
        own = tariff.discounted.get(who.name, {})
        offered = (ticket for ticket in tariff.offer(who.name, who.tickets) if ticket in own)
        formulas += [(f"{prefix}{ticket}_{who.name}", own[ticket]) for ticket in offered]
    columns: dict[str, Floats] = {}
    for wanted, formula in formulas:
        name = wanted
        while name in taken or name in columns or (name != wanted and name in tariff.tickets):
            name += "_price"
        prices = ticket_prices({name: formula}, fares, np.ones(1), pairs)[0, 0]
        prices[~np.isfinite(prices)] = np.nan
        whole_digits = np.floor(np.log10(np.maximum(abs(prices), 1))) + 1
        scale = 10 ** np.maximum(_DIGITS - whole_digits, 0)
        columns[name] = np.rint(prices * scale) / scale + 0.0
    return columns
