"""Calibrated travellers facing one tariff: fares in, totals and slopes out."""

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
from farekern_kernels.layout import ODDS_FIXED, RHO, Request, Riders

LARGEST_LOG_ODDS = 1e9
_SERIES = {plain: series_coefficients(plain=plain) for plain in (False, True)}


class Group(NamedTuple):
    """Travellers who share their tastes and their tickets."""

    travellers: Travellers
    pricing: Pricing
    riders: Riders


class Market:
    def __init__(
        self, tariff: Tariff, travellers: Travellers, attributes: Attributes, threads: int
    ) -> None:
        self.tariff, self.threads = tariff, threads
        self.rows = Rows(tariff, len(travellers.rho))
        most_trips = travellers.weights.shape[1]
        pricing = Pricing(tariff, tariff.tickets, self.rows, most_trips, attributes)
        self.group = self._group(travellers, pricing)
        self._totals_only = Request(np.empty((0, len(self.rows))), np.empty(0, np.int32), True)

    def _group(self, travellers: Travellers, pricing: Pricing) -> Group:
        columns = (travellers.rho, travellers.odds_fixed, travellers.odds_per_trip)
        rows = np.array([column[self.rows.pair_of_row] for column in columns])
        rows[RHO, self.rows.pairs :] = 0
        appeal = np.zeros(len(pricing.tickets))
        mu, nest = float(travellers.mu), float(travellers.nest)
        riders = Riders(
            rows, travellers.weights, appeal, _SERIES[False], mu, nest, travellers.per_trip
        )
        return Group(travellers, pricing, riders)

    def calibrate(self) -> Travellers:
        """Find y by equation (5), taking the listed fares as today's. Keep and return it."""
        travellers, pricing, riders = self.group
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
        odds_fixed = travellers.odds_fixed + shifts[self.rows.row_of_pair]
        self.group = self._group(replace(travellers, odds_fixed=odds_fixed), pricing)
        return self.group.travellers

    def sums(self, fares: Floats, request: Request | None = None, *, plain: bool = False) -> Sums:
        """Return all totals, or those of `request`. `plain` leaves Lemma 2's series unweighted."""
        _, pricing, riders = self.group
        sums = launch.sum_totals(
            fares,
            pricing.prices(fares),
            pricing.program,
            riders._replace(series=_SERIES[True]) if plain else riders,
            request or self._totals_only,
            affine=pricing.affine,
            threads=self.threads,
        )
        self._check_finite(sums.measures)
        return sums

    def _check_finite(self, values: Floats) -> None:
        if not np.isfinite(values).all():
            raise InputError(
                f"a ticket of the tariff {self.tariff.name!r} has no finite price at these fares: "
                "its formula divides by zero or overflows."
            )
