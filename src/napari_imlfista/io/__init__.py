"""Images and cubes in and out of files."""

from .cube import Cube
from .mosaic import split_mosaic
from .reading import read
from .writing import write

__all__ = ["Cube", "read", "split_mosaic", "write"]
