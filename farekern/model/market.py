"""Calibrated travellers facing one tariff: fares in, totals and slopes out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farekern.errors import InputError
from farekern.model.attributes import Attributes
from farekern.model.instance import Floats
from farekern.model.pricing import Pricing, Rows
from farekern.model.tariff import Tariff
from farekern.model.travellers import Travellers
from farekern_kernels import launch
from farekern_kernels.elementary import series_coefficients
from farekern_kernels.launch import Sums
from farekern_kernels.layout import LEMMA2, ODDS_FIXED, RHO, TOTALS, Request, Riders

LARGEST_LOG_ODDS = 1e9
_SERIES = {plain: series_coefficients(plain=plain) for plain in (False, True)}


class Group(NamedTuple):
    """One segment's travellers, laid out for the kernels."""

    travellers: Travellers
    pricing: Pricing
    riders: Riders
    tickets: list[int]  # where its tickets stand among the tariff's


class Totals(NamedTuple):
    """The kernels' sums, added over the segments."""

    measures: Floats
    by_row: Floats
    by_ticket: Floats
    by_group: Sequence[Sums]


class Market:
    def __init__(
        self, tariff: Tariff, segments: Sequence[Travellers], attributes: Attributes, threads: int
    ) -> None:
        self.tariff, self.attributes, self.threads = tariff, attributes, threads
        self.rows = Rows(tariff, len(segments[0].rho))
        self._pricings: dict[tuple[tuple[str, ...], int], Pricing] = {}
        self.groups = tuple(map(self._group, segments))
        self._totals_only = Request(np.empty((0, len(self.rows))), np.empty(0, np.int32), True)

    def _group(self, travellers: Travellers) -> Group:
        offered, allowed = list(self.tariff.tickets), travellers.tickets
        names = tuple(name for name in offered if allowed is None or name in allowed)
        if not names:
            raise InputError(
                f"segments.{travellers.name}.tickets has no ticket of the tariff "
                f"{self.tariff.name!r}. Add one of: {', '.join(offered)}."
            )
        key = (names, travellers.weights.shape[1])
        if key not in self._pricings:
            prices = {name: self.tariff.tickets[name] for name in names}
            self._pricings[key] = Pricing(self.tariff, prices, self.rows, key[1], self.attributes)
        columns = (travellers.rho, travellers.odds_fixed, travellers.odds_per_trip)
        rows = np.array([column[self.rows.pair_of_row] for column in columns])
        rows[RHO, self.rows.pairs :] = 0
        mu, nest = float(travellers.mu), float(travellers.nest)
        appeal = mu * np.array([travellers.ticket_constants.get(name, 0.0) for name in names])
        riders = Riders(
            rows, travellers.weights, appeal, _SERIES[False], mu, nest, travellers.per_trip
        )
        return Group(travellers, self._pricings[key], riders, list(map(offered.index, names)))

    def calibrate(self) -> tuple[Travellers, ...]:
        """Find y by equation (5), taking the listed fares as today's. Keep and return it."""
        segments = tuple(map(self._calibrated, self.groups))
        self.groups = tuple(map(self._group, segments))
        return segments

    def _calibrated(self, group: Group) -> Travellers:
        travellers, pricing, riders, _ = group
        share, listed = travellers.share[self.rows.pair_of_row], self.tariff.listed
        log_odds = np.log(share / (1 - share))
        shifts = launch.calibrate(
            listed, pricing.prices(listed), pricing.program, riders, log_odds, self.threads
        )
        self._check_finite(shifts)
        largest = max(abs(shifts).max(), abs(riders.rows[ODDS_FIXED]).max())
        if largest > LARGEST_LOG_ODDS:
            raise InputError(
                f"μ times a price or a time's value reaches {largest:.3g}, which leaves too few "
                "digits to match the counted trips. Check demand.mu, the fares and the currency."
            )
        return replace(travellers, odds_fixed=travellers.odds_fixed + shifts[self.rows.row_of_pair])

    def sums(self, fares: Floats, request: Request | None = None, *, plain: bool = False) -> Totals:
        """Return all totals, or those of `request`. `plain` leaves Lemma 2's series unweighted."""
        request = request or self._totals_only
        by_group = [
            launch.sum_totals(
                fares,
                pricing.prices(fares),
                pricing.program,
                riders._replace(series=_SERIES[True]) if plain else riders,
                request,
                affine=pricing.affine,
                threads=self.threads,
            )
            for _, pricing, riders, _ in self.groups
        ]
        measures, by_row, by_ticket = by_group[0]
        if len(by_group) > 1 or len(by_ticket) < len(self.tariff.tickets):
            filled = TOTALS if request.benefit else LEMMA2
            measures, by_row = np.zeros_like(measures), np.zeros_like(by_row)
            by_ticket = np.zeros((len(self.tariff.tickets), 2))
            for group, sums in zip(self.groups, by_group, strict=True):
                measures += sums.measures
                by_row[:filled] += sums.by_row[:filled]
                by_ticket[group.tickets] += sums.by_ticket
        self._check_finite(measures)
        return Totals(measures, by_row, by_ticket, by_group)

    def _check_finite(self, values: Floats) -> None:
        if not np.isfinite(values).all():
            raise InputError(
                f"a ticket of the tariff {self.tariff.name!r} has no finite price at these fares: "
                "its formula divides by zero or overflows."
            )
