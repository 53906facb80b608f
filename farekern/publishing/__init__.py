"""Fare tables that an agency can publish."""
