"""A run in the dock: its thread, its layers and its plot."""
