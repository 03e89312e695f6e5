"""The forward model: a blur, then a mask."""

from .blur import Blur, make_blur
from .fit import DataFit

__all__ = ["Blur", "DataFit", "make_blur"]
