"""The Compare tab: races, sweeps, previews and the list of runs."""
