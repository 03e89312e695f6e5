"""A module for each file format. Each is imported when it is first needed."""
