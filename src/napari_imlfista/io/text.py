"""Text files as people, cameras and spreadsheets save them."""

import re
import unicodedata
from pathlib import Path

MAX_TEXT_BYTES = 16 * 2**20
# Among more, the µ of a short file could as well be a Cyrillic or a Chinese letter.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\0\u200b\ufeff")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}(?:(,\d{3})+\.\d+|(\.\d{3})+,\d+|([ '’]\d{3})+([.,]\d+)?)")


def read_text(path: Path) -> str:
    """Return a file's text with "\\n" line ends, whatever its encoding."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    if len(raw) > MAX_TEXT_BYTES:
        raise ValueError(f"{path} is larger than {MAX_TEXT_BYTES >> 20} MiB, the limit for text.")
    # Cameras pad their fields with zero bytes, and editors paste invisible spaces.
    text = decode(raw).rstrip("\0\x1a").translate(_INVISIBLE)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4096])) > 4:
        raise ValueError(f"{path} is not a text file.")
    return re.sub(r"\r+\n|\r", "\n", text)


def decode(raw: bytes) -> str:
    import chardet

    found = chardet.detect(raw, max_bytes=MAX_TEXT_BYTES, include_encodings=_ENCODINGS)
    return raw.decode(found["encoding"] or "cp1252", errors="replace")


def to_number(cell: str) -> float | None:
    """Return the number in a cell, with a decimal point or comma, or None."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace((grouped[1] or grouped[2] or grouped[3])[0], "")
    if not _NUMBER.fullmatch(cell):
        return None
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def printable(text: str) -> str:
    """Replace the characters that XML cannot hold with spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def as_text_cell(text: str) -> str:
    """For a CSV file. A spreadsheet would run what begins as a formula, and convert a number."""
    text = text.encode(errors="backslashreplace").decode()
    is_safe = not re.match(r"\s*[=+\-@]|[\t\r]|[\d\s.,:/%eE+-]+$", text)
    return text if is_safe else f"'{text}"
