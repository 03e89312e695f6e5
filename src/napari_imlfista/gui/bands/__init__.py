"""The Inspect bands dock."""
