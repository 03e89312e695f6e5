"""Choosing the reader for a file. Each format's library is imported when it is first needed."""

import os
from dataclasses import replace
from importlib import import_module
from inspect import signature
from pathlib import Path

from .atomic import is_zarr
from .cube import Cube
from .formats import envi, spectrometers
from .signatures import format_by_signature

TIFF_SUFFIXES = (
    ".tif",
    ".tiff",
    ".btf",
    ".tf8",
    ".lsm",
    ".stk",
    ".svs",
    ".ndpi",
    ".scn",
    ".qptiff",
)
JPEG_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".jfif")
PICTURE_SUFFIXES = (
    ".png",
    *JPEG_SUFFIXES,
    ".bmp",
    ".pbm",
    ".pgm",
    ".ppm",
    ".webp",
    ".gif",
    ".jp2",
    ".avif",
)
# They are TIFFs, but all that tifffile can decode of them is a preview.
_CAMERA_RAW = (".cr2", ".nef", ".nrw", ".arw", ".sr2", ".pef", ".srw", ".3fr", ".iiq", ".erf")
# Each reader, as "module.function", with the endings of its files.
_READERS = {
    "envi.read_envi": (".hdr",),
    "matlab.read_matlab": (".mat",),
    "hdf5.read_hdf5": (".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4", ".cdf"),
    "npy.read_npy": (".npy",),
    "npy.read_npz": (".npz",),
    "fits.read_fits": (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fz"),
    "mrc.read_mrc": (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz"),
    "microscopes.nikon.read_nd2": (".nd2",),
    "microscopes.zeiss.read_czi": (".czi",),
    "microscopes.leica.read_lif": (".lif",),
    "microscopes.others.read_other": (".dv", ".r3d", ".sldy", ".oir", ".oib", ".vsi"),
    "spectrometers.read_map": tuple(spectrometers.READERS),
}


def read(path: str | os.PathLike[str], *, variable: str | None = None) -> Cube:
    """Open an image or a cube, lazily where its format allows.

    Parameters
    ----------
    path : path
        An ENVI header or data file; a TIFF, MATLAB, HDF5, netCDF, NumPy, FITS or MRC file; a
        picture that Pillow reads; a microscope's or a spectrometer's file; a Zarr store; or a
        folder with one picture for each band.
    variable : str, optional
        The array to take from a file that holds several.

    Returns
    -------
    Cube

    Raises
    ------
    ValueError
        If the file cannot be read rightly. The message names the cause.
    """
    if "://" in os.fspath(path):
        raise ValueError(f"{path} is not a local file. Download it first.")
    path = Path(path).expanduser()
    try:
        cube = _read(path, None if variable is None else str(variable))
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, ValueError) and path.stem in str(error):
            raise
        # Decoders meet a damaged file with every kind of exception.
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise ValueError(f"Cannot read {path}: {cause.rstrip('.')}.") from error
    if "Z" in cube.descending:
        cube = replace(cube, optics=cube.optics | {"planes": "towards"})
    return replace(cube, sources=tuple(source.absolute() for source in cube.sources))


def _read(path: Path, variable: str | None) -> Cube:
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    if path.name in ("zarr.json", ".zattrs", ".zgroup", ".zarray"):
        path = path.parent
    if is_unfinished(path):
        raise ValueError(
            f"{path} is an unfinished tiled restoration. "
            "Run it again with the same settings to resume."
        )
    if path.is_file() and path.stat().st_size == 0 and envi.header_beside(path) is None:
        raise ValueError(f"{path} is empty.")
    if path.suffix.lower() in _CAMERA_RAW:
        raise ValueError(f"{path} is a camera's raw file. Develop it to a 16-bit TIFF first.")
    reader = _reader_of(path)
    if reader is None:
        raise ValueError(
            f"{path} is of no known format. These are read: ENVI, TIFF, MATLAB, HDF5, netCDF, "
            "NumPy, Zarr, FITS, MRC, PNG, JPEG and other pictures, microscopes' and "
            "spectrometers' files, and folders of pictures."
        )
    module, name = reader.rsplit(".", 1)
    function = getattr(import_module(f".formats.{module}", __package__), name)
    if variable is not None and "variable" not in signature(function).parameters:
        raise ValueError(f"{path} holds one image, so there is no {variable!r} to choose.")
    return function(path) if variable is None else function(path, variable)


def is_unfinished(path: Path) -> bool:
    """Say whether `path` is a store that `restore_tiled` has begun and not finished."""
    return (path / "imlfista-run.json").is_file() and not is_zarr(path)


def has_reader(path: Path) -> bool:
    """Say whether the name, the content or a header beside it points to a format."""
    return _reader_of(path) is not None


def is_picture(path: Path) -> bool:
    """Say whether the name is that of a PNG, a JPEG or their like."""
    return path.suffix.lower() in PICTURE_SUFFIXES


def _reader_of(path: Path) -> str | None:
    if path.is_dir():
        return "ome_zarr.read_zarr" if is_zarr(path) else "folder.read_folder"
    suffix, name = path.suffix.lower(), path.name.lower()
    kind = format_by_signature(path) if path.is_file() else None
    named = next((reader for reader, ends in _READERS.items() if name.endswith(ends)), None)
    # A header is refused by name, and Olympus's TIFF is only the preview of its scenes.
    if named and (suffix in (".hdr", ".vsi") or kind not in ("PNG", "JPEG", "TIFF")):
        return named
    from .formats.pictures import is_known

    is_other = suffix in (*envi.NOT_DATA, *TIFF_SUFFIXES, *PICTURE_SUFFIXES)
    if not is_other and envi.header_beside(path):
        return "envi.read_envi"
    # A picture is known by its content. Failing that, its ending's reader names the damage.
    if kind == "TIFF" or (path.is_file() and is_known(path)):
        return "tiff.read_tiff" if kind == "TIFF" else "pictures.read_picture"
    if suffix in (*TIFF_SUFFIXES, *PICTURE_SUFFIXES):
        return "pictures.read_picture" if is_picture(path) else "tiff.read_tiff"
    return "envi.read_envi" if suffix in envi.DATA_SUFFIXES else None


def bare_name(path: Path) -> str:
    """Return a file's name without its format's ending, such as ".ome.tif" or ".fits.gz"."""
    name = Path(os.path.normpath(path.absolute()))
    if name.is_dir() and name.suffix.lower() != ".zarr":
        return name.name
    stem = Path(name.stem)
    has_two_endings = stem.suffix.lower() in (".ome", ".fits", ".mrc", *envi.DATA_SUFFIXES)
    return stem.stem if has_two_endings else stem.name
