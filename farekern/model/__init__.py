"""Instances, tariffs, demand and calibration."""
