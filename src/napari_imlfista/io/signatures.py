"""What the first bytes of a file say that it is."""

from pathlib import Path

_SIGNATURES = {
    "PNG": (b"\x89PNG",),
    "JPEG": (b"\xff\xd8\xff",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "HDF4": (b"\x0e\x03\x13\x01",),
    "HDF5": (b"\x89HDF",),
    "CDF-5": (b"CDF\x05",),
    "netCDF": (b"CDF",),
    "FITS": (b"SIMPLE",),
    "MATLAB": (b"MATLAB",),
    "NumPy": (b"\x93NUMPY",),
}


def format_by_signature(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(6)
    return next((name for name, marks in _SIGNATURES.items() if start.startswith(marks)), None)


def is_tiff(path: Path) -> bool:
    return format_by_signature(path) == "TIFF"
