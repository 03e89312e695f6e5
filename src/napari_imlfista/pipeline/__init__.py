"""A restoration from end to end: check, settle, solve, report."""
