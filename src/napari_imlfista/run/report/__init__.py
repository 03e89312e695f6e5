"""A result as a figure. Needs no screen and no pyplot."""
