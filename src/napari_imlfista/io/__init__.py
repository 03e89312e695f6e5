"""Images and cubes in and out of files."""

from .cube import Cube
from .reading import read
from .writing import write

__all__ = ["Cube", "read", "write"]
