"""Calibrated travellers facing one tariff: fares in, totals and slopes out."""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farekern.errors import InputError
from farekern.model.attributes import Attributes
from farekern.model.expression import Expression
from farekern.model.instance import Floats
from farekern.model.pricing import Pricing, Rows
from farekern.model.tariff import Tariff
from farekern.model.travellers import Travellers
from farekern_kernels import launch
from farekern_kernels.launch import Sums
from farekern_kernels.layout import LEMMA2, ODDS_FIXED, RHO, TOTALS, Request, Riders

LARGEST_LOG_ODDS = 1e9


class Group(NamedTuple):
    """One segment's travellers, laid out for the kernels."""

    travellers: Travellers
    pricing: Pricing
    riders: Riders
    tickets: list[int]  # where its tickets stand among the tariff's

    @property
    def affine(self) -> bool:
        """Whether the kernels may take what a price costs in utility to be affine in the trips."""
        return self.pricing.affine and not self.travellers.cost_damping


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
        self.rows = Rows.of_pairs(tariff, len(segments[0].rho))
        self._pricings: dict[Hashable, Pricing] = {}
        self.groups = tuple(map(self._group, segments))
        self._totals_only = Request(np.empty((0, len(self.rows))), np.empty(0, np.int32), True)

    @property
    def segments(self) -> tuple[Travellers, ...]:
        return tuple(group.travellers for group in self.groups)

    @property
    def pricings(self) -> list[Pricing]:
        """Each once, though segments may share one."""
        return [*dict.fromkeys(group.pricing for group in self.groups)]

    @property
    def class_tickets(self) -> list[Expression]:
        """Every price that some segment faces, on one pair of each class."""
        return [price for pricing in self.pricings for price in pricing.class_tickets.values()]

    @property
    def trips(self) -> Floats:
        """1, 2, … up to the most trips of any segment."""
        return max((who.trips for who in self.segments), key=len)

    @property
    def riders_today(self) -> Floats:
        """By pair, as counted in demand."""
        return np.asarray(np.sum([who.riders_today for who in self.segments], axis=0))

    def offer(self, travellers: Travellers) -> dict[str, Expression]:
        return self.tariff.offer(travellers.name, travellers.tickets)

    def pricing(self, who: Travellers, rows: Rows) -> Pricing:
        prices, most_trips = self.offer(who), who.weights.shape[1]
        classes = rows.pair_of_row.tobytes() if rows.tabulated else None
        key = (*prices, most_trips, who.name in self.tariff.discounted and who.name, classes)
        if key not in self._pricings:
            self._pricings[key] = Pricing(self.tariff, prices, rows, most_trips, self.attributes)
        return self._pricings[key]

    def _group(self, who: Travellers) -> Group:
        pricing = self.pricing(who, self.rows)
        columns = (who.rho, who.odds_fixed, who.odds_per_trip, who.pair_damping)
        rows = np.array([column[self.rows.pair_of_row] for column in columns])
        rows[RHO, self.rows.pairs :] = 0
        mu, nest = float(who.mu), float(who.nest)
        appeal = mu * np.array([who.ticket_constants.get(name, 0.0) for name in pricing.tickets])
        cells = who.by_cell(rows_in_lanes=True)
        riders = Riders(rows, who.weights, cells, appeal, mu, nest, who.per_trip)
        places = list(map(list(self.tariff.tickets).index, pricing.tickets))
        return Group(who, pricing, riders, places)

    def serving(self, segments: Sequence[Travellers]) -> "Market":
        """Return this tariff with other travellers, without laying its prices out again."""
        other = copy(self)
        other.groups = tuple(map(self._group, segments))
        return other

    def on_threads(self, threads: int) -> "Market":
        other = copy(self)
        other.threads = threads
        return other

    def calibrated(self) -> "Market":
        """Return the market with y found by equation (5), taking the listed fares as today's."""
        return self.serving([self._calibrated(group) for group in self.groups])

    def _calibrated(self, group: Group) -> Travellers:
        travellers, pricing, riders, _ = group
        share, listed = travellers.share[self.rows.pair_of_row], self.tariff.listed
        log_odds = np.log(share / (1 - share))
        shifts = launch.calibrate(
            listed, pricing.prices(listed), pricing.program, riders, log_odds, self.threads
        )
        self.check_finite(shifts)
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
                group.pricing.prices(fares),
                group.pricing.program,
                group.riders._replace(plain=True) if plain else group.riders,
                request,
                affine=group.affine,
                threads=self.threads,
            )
            for group in self.groups
        ]
        measures, by_row, by_ticket, _ = by_group[0]
        if len(by_group) > 1 or len(by_ticket) < len(self.tariff.tickets):
            filled = TOTALS if request.benefit else LEMMA2
            measures, by_row = np.zeros_like(measures), np.zeros_like(by_row)
            by_ticket = np.zeros((len(self.tariff.tickets), 2))
            for group, sums in zip(self.groups, by_group, strict=True):
                measures += sums.measures
                by_row[:filled] += sums.by_row[:filled]
                by_ticket[group.tickets] += sums.by_ticket
        self.check_finite(measures)
        return Totals(measures, by_row, by_ticket, by_group)

    def demand_and_revenue(self, fares: Floats) -> Totals:
        """Return these two alone, which is much quicker than with the benefits."""
        return self.sums(fares, self._totals_only._replace(benefit=False))

    def check_finite(self, values: Floats) -> None:
        if not np.isfinite(values).all():
            raise self.not_finite()

    def not_finite(self) -> InputError:
        return InputError(
            f"a ticket of the tariff {self.tariff.name!r} has no finite price at these fares: "
            "its formula divides by zero or overflows."
        )
