"""What a camera or a picture program adds to the pixels: Exif, and the transfer curve."""

import warnings
from pathlib import Path
from typing import Any, Literal

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import IFD, Base

# Of a TIFF's own tags, those that tell of the photograph and not of how it is stored.
_TEXTS = (Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright)
_DIRECTORIES = (IFD.Exif, IFD.GPSInfo)
_ADOBE_RGB = 2.2


def exif_of(exif: Image.Exif, path: Path) -> bytes | None:
    """Without the orientation, which reading has applied, and the thumbnail, which goes stale."""
    exif.pop(Base.Orientation, None)
    try:
        return as_bytes(exif) if exif else None
    except Exception as error:
        # A tag of the wrong type must not keep the picture shut.
        warnings.warn(f"The Exif of {path.name} is damaged, and not kept: {error}", stacklevel=2)
        return None


def as_bytes(exif: Image.Exif) -> bytes:
    for tags in (exif, exif.get_ifd(IFD.Exif)) if IFD.Exif in exif else (exif,):
        tags.update(_as_stored(tags))
    return exif.tobytes()


def _as_stored(tags: Any) -> dict[int, Any]:
    """The texts' own bytes. Pillow reads them as Latin-1, and would write "©" or "ë" as "?"."""
    texts = {tag: it for tag, it in tags.items() if isinstance(it, str) and not it.isascii()}
    return {tag: it.encode("latin-1", "replace") for tag, it in texts.items()}


def tiff_exif(path: Path, file: Any, page: Any) -> bytes | None:
    if not any(tag in page.tags for tag in (Base.Make, Base.Artist, Base.Copyright, *_DIRECTORIES)):
        return None
    exif: Any = Image.Exif()
    exif.bigtiff, exif.endian = file.is_bigtiff, file.byteorder
    is_caption = not (file.is_shaped or file.is_ome or file.is_imagej)
    with path.open("rb") as stream:
        exif.load_from_fp(stream, page.offset)
        for tag in set(exif) - {*_TEXTS, *_DIRECTORIES, *[Base.ImageDescription] * is_caption}:
            del exif[tag]
        exif.bigtiff = False
        return exif_of(exif, path)


def parsed(stored: bytes | None, shape: tuple[int, ...] = ()) -> Image.Exif:
    """With the picture's present size, if that is given."""
    exif = Image.Exif()
    exif.load(stored or b"")
    if shape and IFD.Exif in exif and Base.ExifImageWidth in (taken := exif.get_ifd(IFD.Exif)):
        taken[Base.ExifImageHeight], taken[Base.ExifImageWidth] = shape
    return exif


def tiff_tags(exif: Image.Exif) -> list[tuple[Any, ...]]:
    """tifffile writes no Exif directory. The tag before each keeps its place for `add_to_tiff`."""
    texts = [tag for tag in _TEXTS if tag in exif]
    tags = [(tag, "s", 0, str(exif[tag]).encode("latin-1", "replace"), True) for tag in texts]
    return tags + [(tag - 1, "I", 1, 0, True) for tag in _DIRECTORIES if tag in exif]


def add_to_tiff(path: Path, exif: Image.Exif) -> None:
    """Append the directories to a little-endian TIFF of under 4 GB that has `tiff_tags`."""
    with tifffile.TiffFile(path) as file:
        places = {tag: file.pages.first.tags[tag - 1].offset for tag in _DIRECTORIES if tag in exif}
    with path.open("rb+") as stream:
        for tag, place in places.items():
            directory = TiffImagePlugin.ImageFileDirectory_v2(prefix=b"II", group=tag)
            directory.update(exif.get_ifd(tag) | _as_stored(exif.get_ifd(tag)))
            if IFD.Interop in directory:
                directory[IFD.Interop] = exif.get_ifd(IFD.Interop)
            start = stream.seek(stream.seek(0, 2) % 2, 2)
            stream.write(directory.tobytes(start))
            stream.seek(place)
            stream.write(tag.to_bytes(2, "little"))
            stream.seek(place + 8)
            stream.write(start.to_bytes(4, "little"))


def stated_gamma(
    profile: bytes | None, exif: bytes | None, png: dict[Any, Any] | None = None
) -> float | Literal["srgb"] | None:
    """The curve from codes to light. A profile overrules PNG's chunks, and those the Exif."""
    if profile:
        return _gamma_of_profile(profile)
    if png and "srgb" in png:
        return "srgb"
    if png and png.get("gamma"):
        return round(1 / float(png["gamma"]), 2)
    tags = parsed(exif)
    taken = tags.get_ifd(IFD.Exif)
    if IFD.Interop in taken and tags.get_ifd(IFD.Interop).get(1) == "R03":
        return _ADOBE_RGB
    return "srgb" if taken.get(Base.ColorSpace) == 1 else None


def _gamma_of_profile(profile: bytes) -> float | Literal["srgb"] | None:
    """From the light that it gives to a ramp of greys, however it stores its curve."""
    codes, is_grey = np.linspace(0, 1, 33, dtype=np.float32), profile[16:20] == b"GRAY"
    try:
        light = imagecodecs.cms_transform(
            codes[None] if is_grey else np.repeat(codes[None, :, None], 3, -1),
            profile,
            imagecodecs.cms_profile("xyz"),
            colorspace="gray" if is_grey else "rgb",
            outcolorspace="xyz",
            intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
        )[0, :, 1]
    except imagecodecs.CmsError:
        return None
    srgb = np.where(codes > 0.04045, ((codes + 0.055) / 1.055) ** 2.4, codes / 12.92)
    if np.allclose(light, srgb, atol=1e-3):
        return "srgb"
    power = round(-float(np.log2(np.clip(light[16], 1e-3, 0.9))), 2)
    return power if np.allclose(light, codes**power, atol=2e-3) else None
