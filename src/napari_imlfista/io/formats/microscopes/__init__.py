"""The files of microscope makers, each through its own library."""
