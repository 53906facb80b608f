"""Builders of instances, from the files that users have.

gtfs        a feed: `feed` builds the network, `routing` finds paths, `fares` prices them,
            `faults` decides whether a faulty row refuses it, and `agency` runs the whole import
lintim      a LinTim dataset
tables      the four tables
synthetic   cities that are made up
attributes  the tables that a scenario names, read once and matched to each instance
counts      the counts after a fare change, for a backtest
demand      for any network: matches labels to stops, routes the trips, and keeps the account
matrix      values by pair, from long tables, square matrices and OMX
geometry    distances on the globe and along a shape
examples    a few of many names, for a note to the user
reader      rows and numbers from text, archives, workbooks and Parquet, for all the others
"""
