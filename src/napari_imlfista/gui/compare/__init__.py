"""The Compare tab: races, sweeps and the list of runs."""
