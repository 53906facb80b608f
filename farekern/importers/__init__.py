"""Builders of instances, from the files that users have."""
