"""Instances, tariffs, demand and calibration.

instance, build, network, paths  a city's observed facts, and how they are built from tables
scenario, settings               the assumptions, read and checked
formula, expression, tariff      tickets' prices and rules
attributes, derived              what a formula may know about a pair
travellers, calibration          who travels, fitted to today's counts
market, pricing, tables          travellers facing one tariff: fares in, totals out
all_pairs, price_list, ceilings  the price of every trip, counted or not, and the limits on it
"""
