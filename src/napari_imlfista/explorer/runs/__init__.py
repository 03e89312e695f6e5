"""The state of one run, as a view shows it: whole, in tiles, or of the part on screen."""
