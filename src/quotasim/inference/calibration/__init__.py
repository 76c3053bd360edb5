"""Fitting a scenario to a log, and checking it against that log."""
