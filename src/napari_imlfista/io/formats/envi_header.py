"""The text of an ENVI header.

GDAL and the `spectral` package refuse or misread headers that cameras write (no byte order,
UTF-16, decimal commas), so the header is parsed here.
"""

import re
from pathlib import Path

from ..signatures import format_by_signature
from ..text import decode, read_text

# A wrong value for one of these changes every pixel, so two that disagree are refused.
LAYOUT_KEYS = (
    "samples",
    "lines",
    "bands",
    "header offset",
    "data type",
    "interleave",
    "byte order",
    "file compression",
)


def is_envi_header(path: Path) -> bool:
    """Say whether a file starts as an ENVI header does."""
    try:
        with path.open("rb") as file:
            text = decode(file.read(4096))
    except OSError:
        return False
    return bool(re.match(r"(\s*[;#][^\r\n]*[\r\n])*\s*ENVI\b", text, re.IGNORECASE))


def read_header(path: Path) -> dict[str, str]:
    """Return the fields by lower-case key, with their braces taken off."""
    if not is_envi_header(path):
        raise ValueError(f"{path} is not an ENVI header: {_what_else(path)}.")
    fields: dict[str, str] = {}
    lines = [line.strip() for line in read_text(path).split("\n")]
    lines = [line for line in lines if line and line[0] != ";"][::-1]
    while lines:
        name, equals, value = lines.pop().partition("=")
        if not equals or name.startswith("#"):
            continue
        key, value = " ".join(name.lower().replace("_", " ").split()), value.strip()
        if not value and lines and lines[-1].startswith("{"):
            value = lines.pop()
        value = value.removeprefix('"') if value.startswith('"{') else value
        if value.startswith("{"):
            value = _braced(value, lines, f"{path}: the brace after {key!r} is never closed.")
        else:
            value = re.split(r"\s*[;#]" if key in LAYOUT_KEYS else r"\s+;", value)[0]
            value = re.sub(r"""^(["'])(.*)\1$""", r"\2", value)
        if key in LAYOUT_KEYS and fields.get(key, value).lower() != value.lower():
            raise ValueError(f"{path} gives {key!r} twice, as {fields[key]} and as {value}.")
        fields[key] = value
    return fields


def _braced(first: str, lines: list[str], complaint: str) -> str:
    """Take lines off the end of `lines` until the opening brace of `first` is closed."""
    parts, depth = [first], first.count("{") - first.count("}")
    # A stray opening brace in a description must not swallow the fields after it.
    while depth > 0 and not (parts[-1].endswith("}") and lines and _is_field(lines[-1])):
        if not lines:
            raise ValueError(complaint)
        parts.append(lines.pop())
        depth += parts[-1].count("{") - parts[-1].count("}")
    text = "\n".join(parts)
    return text[1 : text.rindex("}")].strip()


def _is_field(line: str) -> bool:
    return line.partition("=")[0].strip().lower() in (*LAYOUT_KEYS, "file type")


def _what_else(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    if re.search(r"^\s*(NROWS|NCOLS)\s", decode(start), re.IGNORECASE | re.MULTILINE):
        return "it is an ESRI header (NROWS, NCOLS), which is not read. Convert it to GeoTIFF"
    if start.startswith(b"#?"):
        return "it is a Radiance picture, which is not read"
    if name := format_by_signature(path):
        return f"it is a {name} file. Give it that format's ending"
    return 'it does not start with the word "ENVI"' if start else "it is empty"


def split_list(value: str, count: int | None = None) -> list[str]:
    """Split a list of numbers. `count` tells decimal commas from those between the items."""
    value = re.sub(r"\s;\s*[^\d\s].*", "", value)
    readings = [
        [item.strip(", ") for item in re.split(separator, value) if item.strip(", ")]
        for separator in (r"\s*;\s*" if ";" in value else r"[,\s]+", r",?\s+")
    ]
    return next((items for items in readings if len(items) == count), readings[0])


def as_list_item(text: str) -> str:
    """Replace the characters that would end an item, a list or a line."""
    return " ".join(text.translate(str.maketrans("{},=", "();:")).split()).lstrip("; ") or "-"


def format_header(fields: dict[str, object]) -> str:
    """Return a header's text. A list goes in braces, and no value can start another field."""
    lines = ["ENVI"]
    for key, value in fields.items():
        key = re.sub(r"[={};\s]+", " ", key).strip()
        if isinstance(value, list):
            value = "{\n" + ",\n".join(as_list_item(str(item)) for item in value) + "}"
        elif re.search(r"[,\n\r{}=;]", str(value)) or key in ("description", "imlfista"):
            value = (
                "{" + "\n".join(str(value).translate(str.maketrans("{}", "()")).splitlines()) + "}"
            )
        lines.append(f"{key} = {value}")
    return "\n".join(lines) + "\n"
