"""Restore blurred, noisy and incomplete images with inexact multilevel FISTA."""

import lazy_loader

__version__ = "0.2.0"

# The stub lists the public names. Each is imported on first use, so that nobody waits for Qt, dask
# or a file library that they do not need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
