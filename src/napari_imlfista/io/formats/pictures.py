"""PNG, JPEG and their like."""

import json
import re
import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, ImageSequence, UnidentifiedImageError

from .. import photographs, provenance
from ..appearance import full_scale, upright, with_alpha, without_alpha
from ..cube import Cube, find_missing
from ..lazy import CHUNK_BYTES, check_length, check_memory, lazy_array

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
# A JPEG's record lies in as many APP15 segments as it needs.
_SEGMENT, _SEGMENT_BYTES = f"{provenance.KEY}\0".encode(), 65_000
_JPEG_SIDE = 65_500
# Pillow only names these, or would run another program on them.
_NOT_DECODED = ("BUFR", "EPS", "FITS", "GRIB", "HDF5", "MPEG", "WMF")
_GREY_TYPES = {"L": np.uint8, "I;16": np.uint16}


def _opened(path: Path) -> Any:
    Image.init()
    return Image.open(path, formats=[name for name in Image.ID if name not in _NOT_DECODED])


def is_known(path: Path) -> bool:
    try:
        _opened(path).close()
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        return isinstance(error, Image.DecompressionBombError)
    return True


def read_picture(path: Path) -> Cube:
    """Read a picture or an animation whole, turned upright, at its full bit depth."""
    with path.open("rb") as file:
        start = file.read(32)
    frames = 1
    try:
        with _opened(path) as picture:
            # The further frames of these are previews and layers.
            frames = 1 if picture.format in ("MPO", "PSD") else getattr(picture, "n_frames", 1)
            check_memory(path, (frames, *picture.size, len(picture.getbands())), np.uint16)
            format_name, info, tags = picture.format or "", picture.info, picture.getexif()
            parts = [part for _, part in getattr(picture, "applist", ())]
            text = info.get(provenance.KEY) or b"".join(
                part.removeprefix(_SEGMENT) for part in parts if part.startswith(_SEGMENT)
            )
            orientation, exif = tags.get(ExifTags.Base.Orientation), photographs.exif_of(tags, path)
            # A CMYK profile describes inks, and the values become red, green and blue.
            profile = None if picture.mode == "CMYK" else picture.info.get("icc_profile")
            values = _animation(picture) if frames > 1 else _values(picture, path, start)
    except Image.DecompressionBombError as error:
        raise ValueError(f"{path} is too large to decode: {error} Convert it to TIFF.") from error
    except UnidentifiedImageError:
        if not start.startswith(b"\xff\xd8"):
            raise
        # Pillow reads no JPEG of 12 or 16 bits.
        values, format_name = imagecodecs.jpeg_decode(path.read_bytes()), "JPEG"
        text, orientation, profile, exif, info = b"", None, None, None, {}
    across, down = map(float, info.get("dpi", (0, 0)))
    cube = Cube(
        values,
        channel_axis=-1 if (has_bands := values.ndim - (frames > 1) == 3) else None,
        stack_axes="T" * (frames > 1),
        missing=find_missing(values),
        rgb=has_bands,
        format=format_name,
        sources=(path,),
        icc_profile=profile or None,
        exif=exif,
        dpi=(across, down) if across > 0 and down > 0 else None,
        gamma=photographs.stated_gamma(profile, exif, info),
    )
    cube = upright(without_alpha(cube) if cube.bands in (2, 4) else cube, orientation)
    return provenance.apply_record(cube, json.loads(text) if text else None, path)


def _values(picture: Any, path: Path, start: bytes) -> np.ndarray:
    """Pillow would keep only 8 bits of deeper colours, and stretch a PGM's or a PPM's values."""
    if picture.format == "PNG" and start[24] == 16:
        return imagecodecs.png_decode(path.read_bytes())
    if picture.format == "JPEG2000" and picture.mode != "P":
        deep = imagecodecs.jpeg2k_decode(path.read_bytes())
        return deep if deep.itemsize > 1 else _pixels(picture)
    if start[:2] not in (b"P2", b"P3", b"P5", b"P6") or picture.tile[0][0] == "raw":
        values = _pixels(picture)
        return values.astype("u2") if picture.format == "PPM" and picture.mode == "I" else values
    codec, _, offset, (_, most) = picture.tile[0]
    dtype, body = np.dtype(">u2" if most > 255 else "u1"), path.read_bytes()[offset:]
    shape = (picture.height, picture.width, 3)[: 2 + (picture.mode == "RGB")]
    if codec == "ppm":
        check_length(path, offset + int(np.prod(shape)) * dtype.itemsize, offset + len(body))
    stored = np.frombuffer(body, dtype) if codec == "ppm" else re.sub(rb"#.*", b"", body).split()
    return np.array(stored[: np.prod(shape)]).astype(dtype.name).reshape(shape)


def _animation(picture: Any) -> np.ndarray:
    mode = "RGBA" if picture.has_transparency_data else picture.mode.replace("P", "RGB")
    return np.stack([_pixels(frame.convert(mode)) for frame in ImageSequence.Iterator(picture)])


def _pixels(picture: Image.Image) -> np.ndarray:
    shown = picture
    if picture.has_transparency_data:
        shown = picture.convert("LA" if picture.mode in ("1", "L", "LA") else "RGBA")
    elif picture.mode not in ("1", "L", "I", "F", "RGB") and not picture.mode.startswith("I;"):
        shown = picture.convert("RGB")
    values = np.array(shown)
    # Pillow's booleans hold 255 for True.
    return values.view(np.uint8) != 0 if values.dtype == bool else values


def open_grey(path: Path) -> Any:
    """Return a plain grey PNG as a lazy array, and None for any other picture."""
    if path.suffix.lower() != ".png":
        return None
    with _opened(path) as picture:
        dtype, shape = _GREY_TYPES.get(picture.mode), picture.size[::-1]
        if dtype is None or picture.has_transparency_data or picture.info.keys() & {"exif", "loop"}:
            return None
    return lazy_array(path, shape, dtype, _read_window, stored_chunks=shape)


def _read_window(path: Path, index: Any) -> np.ndarray:
    return read_picture(path).data[index]


def holds(path: Path, cube: Cube) -> set[str]:
    if path.suffix.lower() == ".png":
        return {"alpha", "icc_profile", "exif"}
    return {"icc_profile", "exif"} if len(cube.exif or b"") <= 65_533 else {"icc_profile"}


def _record(cube: Cube) -> bytes:
    return json.dumps(provenance.make_record(replace(cube, header={}))).encode()


def _exif(cube: Cube) -> bytes:
    exif = photographs.parsed(cube.exif, cube.picture_shape)
    return photographs.as_bytes(exif) if exif else b""


def write_jpeg(paths: list[Path], cube: Cube) -> None:
    """At a quality and with a colour resolution that keep what was restored."""
    if max(cube.picture_shape) > _JPEG_SIDE:
        raise ValueError(f"JPEG holds {_JPEG_SIDE:,} pixels a side at most. Use .png or .tif.")
    values, record = cube.data.compute(scheduler="threads"), _record(cube)
    parts = (
        _SEGMENT + record[start : start + _SEGMENT_BYTES]
        for start in range(0, len(record), _SEGMENT_BYTES)
    )
    Image.fromarray(values if cube.bands == 3 else values.reshape(cube.picture_shape)).save(
        paths[0],
        "JPEG",
        quality=95,
        subsampling="4:4:4",
        icc_profile=cube.icc_profile,
        exif=_exif(cube),
        dpi=cube.dpi or (0, 0),
        extra=b"".join(b"\xff\xef" + struct.pack(">H", len(part) + 2) + part for part in parts),
    )


def write_png(paths: list[Path], cube: Cube) -> None:
    """Write 8 or 16 bits, a strip at a time.

    Pillow and imagecodecs need the whole picture in memory, and Pillow has no 16-bit colour.
    """
    data = cube.data if cube.alpha is None else with_alpha(cube, full_scale(cube.data.dtype))
    rows, columns = cube.picture_shape
    colour_type = 2 * (cube.bands == 3) + 4 * (cube.alpha is not None)
    layout = (columns, rows, 8 * data.dtype.itemsize, colour_type, 0, 0, 0)
    step = max(1, CHUNK_BYTES * rows // data.nbytes)
    compressor = zlib.compressobj()
    with paths[0].open("wb") as file:
        file.write(_PNG_SIGNATURE)
        _write_chunk(file, b"IHDR", struct.pack(">IIBBBBB", *layout))
        if cube.icc_profile:
            _write_chunk(file, b"iCCP", b"ICC profile\0\0" + zlib.compress(cube.icc_profile))
        elif cube.gamma == "srgb":
            _write_chunk(file, b"sRGB", b"\0")
        elif cube.gamma:
            _write_chunk(file, b"gAMA", struct.pack(">I", round(1e5 / cube.gamma)))
        if cube.dpi:
            per_metre = (round(one / 0.0254) for one in cube.dpi)
            _write_chunk(file, b"pHYs", struct.pack(">IIB", *per_metre, 1))
        if cube.exif:
            _write_chunk(file, b"eXIf", _exif(cube).removeprefix(b"Exif\0\0"))
        _write_chunk(file, b"tEXt", _SEGMENT + _record(cube))
        for start in range(0, rows, step):
            strip = data[start : start + step].compute(scheduler="threads")
            strip = np.ascontiguousarray(strip, data.dtype.newbyteorder(">"))
            lines = strip.reshape(len(strip), -1).view(np.uint8)
            # Filter 1 stores each byte's difference from the pixel on its left.
            pixel = lines.shape[1] // columns
            filtered = np.insert(lines, 0, 1, axis=1)
            filtered[:, 1 + pixel :] -= lines[:, :-pixel]
            _write_chunk(file, b"IDAT", compressor.compress(filtered.tobytes()))
        _write_chunk(file, b"IDAT", compressor.flush())
        _write_chunk(file, b"IEND", b"")


def _write_chunk(file: IO[bytes], kind: bytes, content: bytes) -> None:
    check = zlib.crc32(kind + content)
    file.write(struct.pack(">I", len(content)) + kind + content + struct.pack(">I", check))
