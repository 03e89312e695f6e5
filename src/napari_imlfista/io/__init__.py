"""Images and cubes in and out of files."""

from .cube import Cube
from .depth import result_format
from .mosaic import split_mosaic
from .reading import read
from .writing import write

__all__ = ["Cube", "read", "result_format", "split_mosaic", "write"]
