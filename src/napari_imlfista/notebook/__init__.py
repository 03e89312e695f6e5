"""The explorer in a notebook with no screen."""
