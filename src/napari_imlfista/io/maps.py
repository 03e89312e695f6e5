"""Where a picture lies on a map, in the terms of ENVI and of GeoTIFF."""

import math
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

from .text import to_number

ENVI_KEYS = ("map info", "coordinate system string", "projection info", "geo points", "rpc info")
SCALE, TIE_POINTS, MATRIX, KEYS, DOUBLES, TEXT, RPC = (
    33550,
    33922,
    34264,
    34735,
    34736,
    34737,
    50844,
)
GEOTIFF_TAGS = {
    SCALE: "d",
    TIE_POINTS: "d",
    MATRIX: "d",
    KEYS: "H",
    DOUBLES: "d",
    TEXT: "s",
    RPC: "d",
}
_MODEL, _RASTER, _GEOGRAPHIC, _PROJECTED, _CITATION, _UNIT = 1024, 1025, 2048, 3072, 3073, 3076
_USER_DEFINED = 32767
_WKT_PREFIX = "ESRI PE String = "
# ENVI's name of a datum: its EPSG code, and the code before UTM zone 1 with the last zone.
_DATUMS = {
    "WGS-84": (4326, {"North": (32600, 60), "South": (32700, 60)}),
    "North America 1983": (4269, {"North": (26900, 23)}),
    "North America 1927": (4267, {"North": (26700, 22)}),
}
_ENVI_UNITS = {"meters": "meter", "km": "kilometer", "feet": "foot", "degrees": "degree"}


@dataclass(frozen=True)
class MapInfo:
    """A position on a map.

    `transform` is GDAL's: x = t[0] + column t[1] + row t[2], y = t[3] + column t[4] + row t[5],
    from the outer corner of the first pixel. `envi` and `geotiff` hold the source's own fields,
    which are written back unchanged to the same format.
    """

    transform: list[float] | None = None
    unit: str | None = None
    epsg: int | None = None
    wkt: str | None = None
    envi: dict[str, str] = field(default_factory=dict)
    geotiff: dict[str, Any] = field(default_factory=dict)

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        if self.transform is None:
            return None
        _, a, b, _, d, e = self.transform
        return math.hypot(b, e), math.hypot(a, d)


def from_envi(header: dict[str, str]) -> MapInfo | None:
    """Read the map fields of an ENVI header."""
    own = {key: header[key] for key in ENVI_KEYS if key in header}
    if not own:
        return None
    wkt = own.get("coordinate system string")
    parts = [part.strip() for part in own.get("map info", "").split(",")]
    named = dict(re.findall(r"(\w+)\s*=\s*([^,\s]+)", own.get("map info", "").lower()))
    parts = [part for part in parts if "=" not in part]
    numbers = [n for n in map(to_number, parts[1:7]) if n is not None and math.isfinite(n)]
    if len(numbers) < 6 or 0 in numbers[4:]:
        return MapInfo(wkt=wkt, envi=own)
    column, row, x, y, width, height = numbers
    angle = math.radians(to_number(named.get("rotation", "0")) or 0)
    cos, sin = math.cos(angle), math.sin(angle)
    a, b, d, e = width * cos, height * sin, width * sin, -height * cos
    left, top = x - (column - 1) * a - (row - 1) * b, y - (column - 1) * d - (row - 1) * e
    is_geographic = parts[0].lower().startswith("geographic")
    default = "degrees" if is_geographic else "" if parts[0].lower() == "arbitrary" else "meters"
    unit = _ENVI_UNITS.get(named.get("units", default))
    found = [
        code for code, words in _systems().items() if _same_words(words, parts[:1] + parts[7:])
    ]
    stated = re.search(r'(?:AUTHORITY|ID)\["EPSG",\s*"?(\d+)"?\]\]\s*$', wkt or "")
    epsg = int(stated[1]) if stated else found[0] if found and unit in ("meter", "degree") else None
    return MapInfo([left, a, b, top, d, e], unit, epsg, wkt, envi=own)


def to_envi(info: MapInfo) -> dict[str, str]:
    """Return the map fields of an ENVI header."""
    if info.envi:
        return info.envi
    if info.transform is None or info.pixel_size is None:
        _warn_untranslated("control points", "ENVI")
        return {}
    left, a, b, top, d, e = info.transform
    height, width = info.pixel_size
    angle = math.atan2(d, a)
    if a * e - b * d > 0:
        height = -height
    if not math.isclose(a * b + d * e, 0, abs_tol=1e-9 * abs(width * height)):
        _warn_untranslated("sheared grid", "ENVI")
        return {}
    name, *system = _systems().get(info.epsg or 0, ["Arbitrary"])
    if not system and not info.wkt and (info.epsg or str(KEYS) in info.geotiff):
        _warn_untranslated("coordinate system", "ENVI")
    parts = [name, "1", "1", *map(repr, (left, top, width, height)), *system]
    parts += [f"units={word.title()}" for word, unit in _ENVI_UNITS.items() if unit == info.unit]
    if angle:
        parts.append(f"rotation={math.degrees(angle)!r}")
    return {"map info": ", ".join(parts)} | ({ENVI_KEYS[1]: info.wkt} if info.wkt else {})


def from_geotiff(tags: dict[int, Any]) -> MapInfo | None:
    """Read the GeoTIFF tags among `tags`, which holds values by tag code."""
    own: dict[int, Any] = {
        code: tags[code] if kind == "s" else list(tags[code])
        for code, kind in GEOTIFF_TAGS.items()
        if code in tags
    }
    if not own:
        return None
    directory = own.get(KEYS, [])
    keys = {directory[i]: directory[i + 3] for i in range(4, len(directory) - 3, 4)}
    transform = None
    if len(own.get(MATRIX, ())) == 16:
        transform = [own[MATRIX][i] for i in (3, 0, 1, 7, 4, 5)]
    elif SCALE in own and len(own.get(TIE_POINTS, ())) == 6:
        (column, row, _, x, y, _), (width, height) = own[TIE_POINTS], own[SCALE][:2]
        transform = [x - column * width, width, 0.0, y + row * height, 0.0, -height]
    if transform and keys.get(_RASTER) == 2:
        # The tags locate the centre of the first pixel.
        transform[0] -= (transform[1] + transform[2]) / 2
        transform[3] -= (transform[4] + transform[5]) / 2
    is_geographic = keys.get(_MODEL) == 2
    epsg = keys.get(_GEOGRAPHIC if is_geographic else _PROJECTED)
    unit = {9001: "meter", 9002: "foot", 9003: "foot"}.get(keys.get(_UNIT, 0))
    unit = "degree" if is_geographic else "meter" if epsg in _systems() else unit
    wkt = re.search(_WKT_PREFIX + r"([^|]+)", own.get(TEXT, ""))
    return MapInfo(
        transform,
        unit,
        None if epsg in (0, _USER_DEFINED) else epsg,
        wkt[1] if wkt else None,
        geotiff={str(code): value for code, value in own.items()},
    )


def to_geotiff(info: MapInfo) -> dict[int, Any]:
    """Return GeoTIFF tag values by code."""
    if info.geotiff:
        return {int(code): value for code, value in info.geotiff.items()}
    if info.transform is None:
        _warn_untranslated("control points", "GeoTIFF")
        return {}
    left, a, b, top, d, e = info.transform
    tags: dict[int, Any] = {MATRIX: [a, b, 0, left, d, e, 0, top, 0, 0, 0, 0, 0, 0, 0, 1]}
    if b == d == 0 and e < 0 < a:
        tags = {SCALE: [a, -e, 0], TIE_POINTS: [0, 0, 0, left, top, 0]}
    if info.epsg and info.epsg < _USER_DEFINED:
        model, key = (2, _GEOGRAPHIC) if info.unit == "degree" else (1, _PROJECTED)
        entry = [key, 0, 1, info.epsg]
    elif info.wkt:
        tags[TEXT] = f"{_WKT_PREFIX}{info.wkt}|"
        model, entry = _USER_DEFINED, [_CITATION, TEXT, len(tags[TEXT].encode()), 0]
    else:
        if not info.envi.get("map info", "arbitrary").lower().startswith("arbitrary"):
            _warn_untranslated("coordinate system", "GeoTIFF")
        return tags
    return tags | {KEYS: [1, 1, 0, 3, _MODEL, 0, 1, model, _RASTER, 0, 1, 1, *entry]}


def _systems() -> dict[int, list[str]]:
    """Return the words of ENVI's `map info` by EPSG code."""
    systems = {}
    for datum, (geographic, halves) in _DATUMS.items():
        systems[geographic] = ["Geographic Lat/Lon", datum]
        for half, (base, last) in halves.items():
            systems |= {base + zone: ["UTM", str(zone), half, datum] for zone in range(1, last + 1)}
    return systems


def _same_words(these: list[str], those: list[str]) -> bool:
    return re.sub(r"\W", "", "".join(these)).lower() == re.sub(r"\W", "", "".join(those)).lower()


def _warn_untranslated(what: str, format_name: str) -> None:
    warnings.warn(
        f"The {what} of the input cannot be put in {format_name}'s terms, and will not show in "
        "other programs. To avoid that, write the input's own format.",
        stacklevel=3,
    )
