"""Races, sweeps and the list of runs."""
