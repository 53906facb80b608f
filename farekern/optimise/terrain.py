"""What all solves on one market share. It holds nothing that depends on their order."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.expression import applies_to_fares
from farekern.model.market import Market, Totals
from farekern.model.sensitivity import measure_sensitivity
from farekern.model.settings import Settings
from farekern.optimise.corners import Corners
from farekern.optimise.cuts import COST, OVERLOAD, Cut, Cutter
from farekern.optimise.goal import Goal, build_goal
from farekern.optimise.landscape import Landscape
from farekern.optimise.models import Model
from farekern.optimise.service import Service
from farekern.optimise.space import Space
from farekern.optimise.survey import Survey, make_survey
from farekern_kernels.layout import LOGSUM

# Few pairs make rugged objectives and cheap evaluations, so small problems get more starts.
SMALL_PROBLEM_PAIRS = 2_000
STARTS, STARTS_IF_SMALL = 4, 12
# A fare is out of use when it is paid this rarely, against today's riders on its pairs.
OUT_OF_USE = 1e-3


class Terrain:
    def __init__(
        self, market: Market, service: Service, settings: Settings, baseline: Market
    ) -> None:
        for ticket, price in market.tariff.formulas():
            if applies_to_fares(price, "ceil"):
                raise InputError(
                    f"the ticket {ticket!r} rounds a fare with ceil, so its price has no slope "
                    "to follow. It can be evaluated, but not solved."
                )
        self.market, self._service, self._settings = market, service, settings
        self._cutter = Cutter(market, service, settings.limits, baseline)
        self._riders_today = market.riders_today
        self.sensitivity = measure_sensitivity(market)
        self.space = Space(market.tariff, self.sensitivity)
        self.corners = Corners(market)
        self.first_fares = self.space.nearest(market.tariff.listed)
        self.usual_starts = STARTS if market.rows.pairs > SMALL_PROBLEM_PAIRS else STARTS_IF_SMALL
        self.starts = settings.starts or self.usual_starts

    def landscape(self) -> Landscape:
        return Landscape(self.market, self._service, self._cutter)

    def goal(self, model: Model, subsidy: float) -> Goal:
        mean_km = float(
            np.average(self.market.attributes.numbers("km"), weights=self._riders_today)
        )
        parts = (model, self._settings, subsidy, self.sensitivity)
        return build_goal(*parts, overload=OVERLOAD in self._cutter.columns, mean_km=mean_km)

    @cached_property
    def survey(self) -> Survey:
        starts = max(self.starts, self.usual_starts)
        return make_survey(self.landscape(), self.space, starts, thorough=starts > STARTS)

    @cached_property
    def _cut_today(self) -> Cut:
        return self._cutter.cost_cut(self._service.plan(self._riders_today))

    def first_cuts(self, goal: Goal) -> list[Cut]:
        return [self._cut_today] if COST in goal.cut_columns else []

    def out_of_use(self, sums: Totals) -> NDArray[np.bool_]:
        """Return which fares are in some price, but are next to never paid."""
        # The log-sum falls with a fare by exactly what riders pay more.
        return self.space.paid & (
            abs(sums.measures[LOGSUM, 1:]) < OUT_OF_USE * self.sensitivity.exposure
        )
