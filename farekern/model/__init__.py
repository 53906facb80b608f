"""Instances, tariffs, demand and calibration.

instance, checks, network, paths   a city's observed facts, in one order, and its fastest paths
build, od_table, itineraries       an instance from tables; `frames` turns it back into them
table                              columns that can name the cell at fault
scenario, settings, overrides      the assumptions, read, set by key and checked
formula, expression                formulas, parsed and then evaluated
tariff, binding, fare_tables       tickets' prices and rules, and how a scenario's text becomes them
rounding, digits, currency         rounded prices, and the decimals that printed ones need
attributes, derived                what a formula may know about a pair
own_attributes, passing            what a scenario adds to that, from its tables and its paths
travellers, car, calibration       who travels, fitted to today's counts
market, pricing, tables            travellers facing one tariff: fares in, totals out
totals, derivatives, choice        what follows from those; their slopes; the choices cell by cell
sensitivity, coupling              for the solver: each fare's scale, and which fares act apart
all_pairs, price_list              the price of every trip, counted or not
ceilings, subtrips                 the limits on that price
"""
