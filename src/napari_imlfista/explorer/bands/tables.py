"""The band table and spectra, as text for people and for spreadsheets."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...data.labels import BandLabels
from ...io.text import as_text_cell
from .pair import Probed
from .reader import Place

#: The fields of the band table that are shown, each with its heading and its meaning.
COLUMNS = {
    "band": ("Band", "Counted from 0."),
    "wavelength": ("", "Where the band lies."),
    "noise": ("Noise", "Its deviation, as a run estimates it."),
    "snr_before": ("SNR", "Of the input, in dB."),
    "snr_after": ("After", "The result's SNR in dB, estimated from the noise that it has kept."),
    "bad": ("Bad", "Left out, absorbed by water, or nothing but noise."),
    "stripes": ("Stripes", "The root mean square of the stripes and ripples."),
    "spikes": ("Spikes", "How many begin in this band."),
    "dead_lines": ("Dead", "The number of dead lines."),
    "name": ("Name", "From the file."),
}


def headings(table: np.recarray) -> dict[str, str]:
    """By field, without those that the file leaves empty."""
    own = {"wavelength": str(table.unit[0]), "name": "Name" * bool("".join(table.name))}
    titles = {field: own.get(field, title) for field, (title, _) in COLUMNS.items()}
    return {field: title for field, title in titles.items() if title}


def cell(field: str, value: Any) -> str:
    if isinstance(value, str) or field == "band":
        return str(value)
    if np.isnan(value) or (not value and field in ("stripes", "spikes", "dead_lines")):
        return ""
    digits = {
        "wavelength": ".5g",
        "noise": ".3g",
        "stripes": ".2g",
        "snr_before": ".1f",
        "snr_after": ".1f",
    }
    return format(value, digits.get(field, ""))


def in_order(table: np.recarray, field: str, *, descending: bool) -> np.ndarray:
    """The rows' numbers. What is not known comes last, either way."""
    values = table[field]
    ranks = np.unique(values, return_inverse=True)[1] * (-1 if descending else 1)
    return np.lexsort((ranks, values != values if values.dtype.kind == "f" else values == ""))


def bands_csv(table: np.recarray) -> str:
    return _csv([table.dtype.names or (), *table.tolist()])


def spectra_csv(labels: BandLabels, probes: Mapping[tuple[str, Place], Probed]) -> str:
    """A row for each series and band. An area's place is its middle."""
    rows: list[Any] = [("series", labels.title, "value", "row", "column", "pixels", "deviation")]
    for (name, place), probed in probes.items():
        where = (np.ceil(np.min(place.corners, 0)) + np.floor(np.max(place.corners, 0))) / 2
        series = {
            kind: (one.mean, one.count, one.deviation) for kind, one in probed.spectra.items()
        }
        if probed.residual is not None and probed.noise is not None:
            series["residual"] = probed.residual, next(iter(series.values()))[1], probed.noise
        for kind, columns in series.items():
            lines = zip(*(one.tolist() for one in (labels.positions, *columns)), strict=True)
            rows += [
                (f"{name} {kind}", at, value, *where.tolist(), *rest) for at, value, *rest in lines
            ]
    return _csv(rows)


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    cells = ([as_text_cell(one) if isinstance(one, str) else one for one in row] for row in rows)
    csv.writer(text).writerows(cells)
    return text.getvalue()
