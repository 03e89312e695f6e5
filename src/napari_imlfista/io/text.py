"""Text files as people, cameras and spreadsheets save them."""

import csv
import json
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

MAX_TEXT_BYTES = 16 * 2**20
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\0\u200b\ufeff")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_ONLY_NUMBERS = re.compile(r'(?=.*\d)[\d\s.,;|"eE+\-\u2212]+', re.DOTALL)
# What spreadsheets and people put where a number is lacking.
_NO_NUMBER = re.compile(r"#[A-Z/0]+[!?]|#?n/?a|null|none", re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}(,\d{3})+\.\d+|\d{1,3}(\.\d{3})+,\d+|\d{1,3}( \d{3})+([.,]\d+)?")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```|;\s*[^\d\s;.,+\-\"])|sep=.\s*$")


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
    """Decode as the Unicode that the first bytes show, else as Western European."""
    # JSON's rule serves any text that starts in ASCII or with a byte-order mark.
    encoding = json.detect_encoding(raw)
    if not encoding.startswith("utf-8"):
        return raw.decode(encoding, errors="replace")
    # By line, so that one line pasted from elsewhere does not spoil the others.
    return "".join(map(_decode_line, raw.splitlines(keepends=True))).lstrip("\ufeff")


def _decode_line(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def to_number(cell: str) -> float | None:
    """Return the number in a cell, with a decimal point or comma, or None."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace("," if grouped[1] else "." if grouped[2] else " ", "")
    if not _NUMBER.fullmatch(cell):
        return None
    return float(cell.lower().replace(",", ".").replace("d", "e"))


@dataclass(frozen=True)
class Table:
    """The cells of a text file: the lines above the numbers, then the rows by line number."""

    heading: list[list[str]]
    rows: dict[int, list[str]]


def read_table(path: Path, *, single_column_commas: bool = False) -> Table:
    """Split a file at semicolons, tabs, commas or spaces, whichever it uses.

    With `single_column_commas`, lines that all look like "400,5" are one column with decimal
    commas, unless the heading or a running index shows that they are two.
    """
    lines, comments = {}, []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if _COMMENT.match(line):
            comments.append((number, line.lstrip("#%/; ")))
        elif line.strip(' \t,;"[]{}'):
            lines[number] = re.sub(r"\s#(?![A-Z/0]+[!?]|N/A).*", "", line).strip(" []{}")
    numeric = [line for line in lines.values() if re.search(r"\d", line)]
    if not numeric:
        raise ValueError(f"{path} holds no numbers.")
    sample = [line for line in numeric if _ONLY_NUMBERS.fullmatch(line)] or numeric[-1:]
    delimiter = _delimiter(sample, list(lines.values()), single_column_commas)
    rows = {number: _split(line, delimiter) for number, line in lines.items()}
    labels = sum(not _is_quantity(cell) for cell in _split(numeric[-1], delimiter) if cell)
    first = next((number for number, row in rows.items() if _is_data(row, labels)), None)
    if first is None:
        raise ValueError(f"{path} holds no rows of numbers.")
    above = sorted(item for item in (*comments, *lines.items()) if item[0] < first)
    body = {number: row for number, row in rows.items() if number >= first}
    margin = min(next((i for i, cell in enumerate(row) if cell), 0) for row in body.values())
    return Table(
        [_split(line, delimiter)[margin:] or [line] for _, line in above],
        {number: row[margin:] for number, row in body.items()},
    )


def without_unit(cell: str) -> str:
    """Take a trailing "nm" or "µm" off a cell."""
    return re.sub(r"\s*[nuµμ]m$", "", cell)


def _is_quantity(cell: str) -> bool:
    return to_number(without_unit(cell)) is not None


def _is_data(row: list[str], labels: int) -> bool:
    """Tell a row of the table, even one with a slip in it, from a title such as "Camera 2"."""
    numbers = [_is_quantity(cell) for cell in row if cell]
    if any(_ONLY_NUMBERS.fullmatch(cell) for cell in row[:1]) and len(row) == 1:
        return not re.fullmatch(r"[\d./-]{10}", row[0]) or any(numbers)
    if row and all(_is_quantity(cell) or _NO_NUMBER.fullmatch(cell) for cell in row):
        return True
    if len(row) == 1 and re.search(r" \d+\.\d+$", row[0]):
        return True
    others = numbers.count(False)
    return any(numbers) and (numbers[0] or others <= labels or others < sum(numbers))


def _delimiter(sample: list[str], lines: list[str], single_column_commas: bool) -> str:
    bare = re.sub(r'"[^"]*"', "0", "\n".join(sample))
    for mark in ";|\t":
        if mark in bare and not (
            mark == "\t" and re.search(r"\d +[+\-.\d]", bare) and _ONLY_NUMBERS.fullmatch(bare)
        ):
            return mark
    pairs = [line.split(",") for line in lines if re.fullmatch(r"\d+,\d+", line)]
    others = [line for line in lines if "," in line and not re.fullmatch(r"\d+,\d+", line)]
    if single_column_commas and pairs and not others:
        starts = [int(start) for start, _ in pairs]
        is_indexed = starts[0] <= 1 and starts == list(range(starts[0], starts[0] + len(starts)))
        return "," if is_indexed and len(pairs) > 1 else ";"
    if re.search(r"\d[ \t]+[+\-.\d]", bare) and _ONLY_NUMBERS.fullmatch(bare):
        return " "
    if "," in bare:
        return ","
    return " " if re.search(r" [+\-.\d]", bare) else ";"


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"\s+(?=[nuµμ]m\b|[(\[])", "", line).replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    cells = [cell.strip(" \t'[]") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def printable(text: str) -> str:
    """Replace the characters that XML cannot hold with spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def as_text_cell(text: str) -> str:
    """For a CSV file. A spreadsheet would run what begins as a formula, and convert a number."""
    text = text.encode(errors="backslashreplace").decode()
    is_safe = not re.match(r"\s*[=+\-@]|[\t\r]|[\d\s.,:/%eE+-]+$", text)
    return text if is_safe else f"'{text}"
