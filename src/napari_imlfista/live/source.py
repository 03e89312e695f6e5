"""The image that a restorer works on, and whether it has changed."""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observation import Observation
from ..kernels.interrupts import checkpoint
from ..pipeline.cache import are_same

_CHUNK = 1 << 20


class Source:
    """Gives the same loaded observation for as long as every value stays the same."""

    def __init__(self) -> None:
        self._given: Observation | None = None
        self._loaded: Observation | None = None
        self._key: Any = None

    def read(self, given: Observation, *, may_be_edited: bool) -> Observation:
        if self._loaded is not None and given is self._given:
            if not may_be_edited:
                return self._loaded
            # What was lazy is not fetched again.
            fresh = replace(self._loaded)
        else:
            fresh = given.loaded()
        arrays = (fresh.values, np.ma.getmask(fresh.values), fresh.missing)
        place = np.asarray(fresh.values).__array_interface__["data"]
        key = (replace(fresh, values=place, missing=None), *map(checksum, arrays))
        if self._loaded is None or not are_same(key, self._key):
            self._loaded = fresh
        self._given, self._key = given, key
        return self._loaded


def checksum(values: Any) -> tuple[Any, ...] | None:
    if values is None:
        return None
    values, total = np.asarray(values), 0
    contiguous: Any = ["contig", "readonly"]
    chunks: Any = np.nditer(values, ["external_loop", "buffered"], contiguous, buffersize=_CHUNK)
    for chunk in chunks:
        checkpoint()
        total = zlib.crc32(chunk, total)
    return values.shape, values.strides, values.dtype.str, total
