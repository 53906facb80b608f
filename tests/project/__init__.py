"""Tests of the whole project: its manual, layers, packaging, limits on input and promises."""
