"""A restoration from end to end: check, estimate, solve, report."""
