"""What the products of the PRISMA and EMIT spectrometers keep in places of their own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .entry import Entry


def in_common_terms(entry: Entry, entries: Sequence[Entry]) -> Entry:
    if entry.leaf in ("vnir_cube", "swir_cube") and len(entry.shape) == 3:
        return _prisma(entry, entry.leaf[:4])
    parameters = {one.leaf: one for one in entries if one.folder == "sensor_band_parameters"}
    if len(entry.shape) != 3 or "wavelengths" not in parameters:
        return entry
    named = {"fwhm": "fwhm", "good_wavelengths": "bbl"}
    stated = {new: parameters[old].load() for old, new in named.items() if old in parameters}
    return replace(entry, attributes={**entry.attributes, **stated})


def _prisma(entry: Entry, sensor: str) -> Entry:
    """Its axes are rows, bands and columns. Bands that were not recorded have no wavelength."""
    centres = np.ravel(entry.attribute(f"list_cw_{sensor}"))
    if len(centres) != entry.shape[1]:
        return entry
    kept = np.flatnonzero(centres > 0)
    stated: dict[str, Any] = {"wavelengths": centres[kept], "wavelength_units": "nm"}
    if np.size(widths := entry.attribute(f"list_fwhm_{sensor}")) == len(centres):
        stated["fwhm"] = np.ravel(widths)[kept]
    low, high = (entry.attribute(f"l2scale{sensor}{end}") for end in ("min", "max"))
    if low is not None and high is not None:
        stated |= {"scale_factor": (float(high) - float(low)) / 65535, "add_offset": low}
    elif factor := entry.attribute(f"scalefactor_{sensor}"):
        offset = float(entry.attribute(f"offset_{sensor}") or 0)
        stated |= {"scale_factor": 1 / float(factor), "add_offset": -offset}
    return replace(
        entry,
        shape=(entry.shape[0], len(kept), entry.shape[2]),
        load=entry.load if len(kept) == len(centres) else lambda: entry.load()[:, kept],
        attributes={**entry.attributes, **stated},
        dimensions=[None, "band", None],
    )
