"""Which values of a file were filled in, as its record holds that."""

import base64
import math
import warnings
import zlib
from typing import Any

import numpy as np

from .lazy import CHUNK_BYTES

# The record stands in a header, which other programs read whole.
_MOST_BYTES = 2**20


def packed(filled: Any, most: float = _MOST_BYTES) -> dict[str, Any] | None:
    """Their count and, if that is small enough, a bit for each value: in C order, deflated."""
    deflate, parts, count, size, rest = zlib.compressobj(), [], 0, 0, np.zeros(0, bool)
    for slab in _slabs(filled):
        count += int(np.count_nonzero(slab))
        if size <= most:
            flat = np.concatenate([rest, slab.ravel()])
            flat, rest = np.split(flat, [len(flat) // 8 * 8])
            parts.append(deflate.compress(np.packbits(flat).tobytes()))
            size += len(parts[-1])
    if not count:
        return None
    if size > most:
        warnings.warn(
            f"The {count:,} values that were filled in are too scattered to be marked in the file "
            "itself. Write their mask with --filled, or from the result's `filled`.",
            stacklevel=2,
        )
        return {"count": count}
    parts += [deflate.compress(np.packbits(rest).tobytes()), deflate.flush()]
    bits_text = base64.b64encode(b"".join(parts)).decode()
    return {"count": count, "shape": list(filled.shape), "bits": bits_text}


def _slabs(mask: Any) -> Any:
    """In C order, and never much at once."""
    each = math.prod(mask.shape[1:])
    if each > 4 * CHUNK_BYTES:
        for part in mask:
            yield from _slabs(part)
    else:
        step = 4 * CHUNK_BYTES // each
        yield from (np.asarray(mask[start : start + step]) for start in range(0, len(mask), step))


def unpacked(record: dict[str, Any], shape: tuple[int, ...]) -> Any:
    """Lazily. None if another program has cropped the file, or the marks were too many."""
    import dask
    import dask.array as da

    if [n for n in record.get("shape", [0]) if n != 1] != [n for n in shape if n != 1]:
        return None
    return da.from_delayed(dask.delayed(bits)(record | {"shape": shape}), shape, bool)


def bits(record: dict[str, Any]) -> np.ndarray:
    count = math.prod(shape := record["shape"])
    data = zlib.decompressobj().decompress(base64.b64decode(record["bits"]), -(-count // 8))
    return np.unpackbits(np.frombuffer(data, np.uint8), count=count).view(bool).reshape(shape)
