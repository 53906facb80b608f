"""Questions about a problem, answered as plain tables."""

from farekern.analyses.audit import assumptions, baseline_fit, benefit_measures
from farekern.analyses.backtesting.run import backtest
from farekern.analyses.bridge import revenue_bridge
from farekern.analyses.choices import (
    car_and_transit,
    price_by_distance,
    ticket_choice,
    trips_by_length,
)
from farekern.analyses.comparison import before_and_after
from farekern.analyses.elasticity import elasticity_table
from farekern.analyses.incidence import who_pays, worst_hit_pairs
from farekern.analyses.optima import optima_by_zone, optima_table, riders_by_distance, tariffs_table
from farekern.analyses.options import compare_proposals
from farekern.analyses.places import load_by_arc, share_by_district
from farekern.analyses.subsidy import costless_gain, demand_by_subsidy, free_travel, frontier
from farekern.analyses.surfaces import fare_surface
from farekern.analyses.uncertainty import uncertainty as uncertain_ranges
from farekern.storage.geojson import write_geojson
from farekern.storage.table import Table
from farekern.storage.table_files import write_workbook

__all__ = [
    "Table",
    "assumptions",
    "backtest",
    "baseline_fit",
    "before_and_after",
    "benefit_measures",
    "car_and_transit",
    "compare_proposals",
    "costless_gain",
    "demand_by_subsidy",
    "elasticity_table",
    "fare_surface",
    "free_travel",
    "frontier",
    "load_by_arc",
    "optima_by_zone",
    "optima_table",
    "price_by_distance",
    "revenue_bridge",
    "riders_by_distance",
    "share_by_district",
    "tariffs_table",
    "ticket_choice",
    "trips_by_length",
    "uncertain_ranges",
    "who_pays",
    "worst_hit_pairs",
    "write_geojson",
    "write_workbook",
]
