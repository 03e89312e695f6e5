"""Tables of numbers, as people and spreadsheets save them: a matrix, or a list of wavelengths."""

import csv
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .text import read_text, to_number
from .units import find_unit, to_nanometres

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".text", ".wvl")
_COMMENT = re.compile(r"^\s*(%|//|```|;\s*[^\d\s;.,+\-\"]|sep=.$).*|(^|\s)#(?![A-Z/0]+[!?]|N/A).*")
_ONLY_NUMBERS = re.compile(r"""(?!\d+([-./])\d+\1\d+$)(?=.*\d)[\d\s.,;|"'’eE+\-\u2212]+""")
# A slip in the first row, such as "#DIV/0!" or "about 0.5", must not make a heading of it.
_SLIP = re.compile(r"#[A-Z/0]+[!?]|#?n/?a|null|none|.* \d+\.\d+|[\d.,+\- ]*\d[.,\- ]+", re.I)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_UNIT = re.compile(r"\s*([nuµμ]m)$")
_WAVELENGTH = re.compile(r"wave|lambda|λ|\bwv?l\b|cent(er|re)|wellenl|longueur", re.I)


class _Table(NamedTuple):
    """The cells above the numbers, those of each row by its line number, and the empty lines."""

    heading: list[list[str]]
    rows: dict[int, list[str]]
    empty: dict[int, str]
    delimiter: str


def _read_table(path: Path, is_list: bool = False) -> _Table:
    text = dict(enumerate(read_text(path).split("\n"), start=1))
    lines = {n: _COMMENT.sub("", line).strip(" []{}") for n, line in text.items()}
    numeric = [line for line in lines.values() if re.search(r"\d", line)] or [""]
    sample = max(filter(_ONLY_NUMBERS.fullmatch, numeric), key=len, default=numeric[-1])
    sniffer, delimiter = csv.Sniffer(), ";"
    # Where spaces part the numbers, a comma is a decimal one.
    is_spaced = re.search(r"\d +[+\-.\d]", sample) and not re.search(r"[^\W\deE].*\t", sample)
    sniffer.preferred = list(";| " if is_spaced else ";|\t, ")
    # A single column has no delimiter.
    with suppress(csv.Error):
        delimiter = sniffer.sniff(
            _UNIT.sub("", sample[:4096]), "".join(sniffer.preferred)
        ).delimiter
    if is_list and (
        _has_decimal_commas(text, lines, sample) if delimiter == "," else _has_thousands(numeric)
    ):
        delimiter = ";"
    rows = {n: row for n, line in lines.items() if (row := _cells(line, delimiter))}
    last = _cells(numeric[-1], delimiter)
    body = [n for n, row in rows.items() if _is_data(row, last)]
    if not body:
        raise ValueError(f"{path} holds no numbers.")
    start = _first_of_list(rows, body[0]) if is_list else body[0]
    rows = {n: row for n, row in rows.items() if n >= start}
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows.values())
    above = (_cells(text[n].lstrip("#%/ "), delimiter) for n in range(1, start))
    heading = [row[margin:] or row for row in above if row]
    below = max((n for n in range(1, start) if _cells(text[n], delimiter)), default=0)
    empty = {n: it.strip() for n, it in text.items() if n > below and not _cells(it, delimiter)}
    return _Table(heading, {n: row[margin:] for n, row in rows.items()}, empty, delimiter)


def _first_of_list(rows: dict[int, list[str]], first: int) -> int:
    """Below the heading, a name with a blank cell beside it is a band, though it has no number."""
    width, above = len(rows[first]), [n for n in rows if n < first]
    full = [n for n in above if len(rows[n]) >= width and _WAVELENGTH.search(" ".join(rows[n]))]
    below = [n for n in above if full and n > full[-1] and len(rows[n]) < width]
    return next((n for n in below if rows[n][0].isalnum() and not find_unit(rows[n][0])), first)


def _has_decimal_commas(text: dict[int, str], lines: dict[int, str], sample: str) -> bool:
    """Lines such as "400,5" are one column, unless a heading, an index or a blank shows two."""
    pairs = {n: it for n, it in lines.items() if re.fullmatch(r"\d+,\d*|,\d+", _UNIT.sub("", it))}
    if sample not in pairs.values() or any(it[0] == "," for it in pairs.values()):
        return False
    above, starts = text.get(min(pairs) - 1, ""), [int(it.split(",")[0]) for it in pairs.values()]
    is_headed = "," in above and (_WAVELENGTH.search(above) or not re.search(r"\d", above))
    return not is_headed and not (len(starts) > 1 and _is_index(starts))


def _has_thousands(lines: list[str]) -> bool:
    """Lines such as "1 600,5" are one column, unless their first numbers can count the bands."""
    found = [re.fullmatch(r"(\d\d? )?\d{3}([.,]\d+)?", _UNIT.sub("", line)) for line in lines]
    starts = [match[1] for match in found if match]
    return any(starts) and (None in starts or len(set(starts)) < len(starts))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r" (?=[nuµμ]m\b|[(\[])", "", " ".join(line.split()))
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        row = [line[:80]]
    cells = [cell.strip(" \t'[]") for cell in row]
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell.strip(",;")), default=0)]


def _number(cell: str) -> float | None:
    return to_number(_UNIT.sub("", cell))


def _is_data(row: list[str], last: list[str]) -> bool:
    """Unlike a title such as "Camera,2", it starts with a number or is shaped as the last row."""
    found = [_number(cell) is not None or bool(_SLIP.fullmatch(cell)) for cell in row if cell]
    labels = sum(_number(cell) is None for cell in last if cell)
    is_alike = len(row) == len(last) and found.count(False) <= max(labels, sum(found) - 1)
    return any(found) and (found[0] or is_alike)


def read_matrix(path: Path) -> np.ndarray:
    heading, rows, *_ = _read_table(path)
    first, *rest = rows.values()
    counting = [str(i) for i in range(len(first))]
    has_corner = heading and len(heading[-1]) == len(first) and not heading[-1][0]
    # pandas, R and ImageJ write the column numbers above a matrix, and the row numbers beside it.
    if rest and len(first) > 1 and first == ["", *counting[:-1]]:
        rows = {line: row[1:] for line, row in list(rows.items())[1:]}
    elif has_corner and _is_index([_number(row[0]) for row in rows.values()]):
        rows = {line: row[1:] for line, row in rows.items()}
    elif len(first) == len(rest) > 2 and first == counting:
        rows = dict(list(rows.items())[1:])
    width = len(next(iter(rows.values())))
    for line, row in rows.items():
        if len(row) != width:
            raise ValueError(f"{path}, line {line}: {len(row)} values, but the first has {width}.")
        for cell in row:
            if (value := to_number(cell)) is None or not np.isfinite(value):
                raise ValueError(f"{path}, line {line}: {cell!r} is not a number.")
    _refuse_thousands([(line, cell) for line, row in rows.items() for cell in row], path)
    return np.array([list(map(to_number, row)) for row in rows.values()], dtype=float)


def _refuse_thousands(cells: list[tuple[int, str]], path: Path) -> None:
    """Among whole numbers, "1,400" or "1.400" may as well be 1400."""
    marked = [(line, cell) for line, cell in cells if re.search("[.,]", cell)]
    has_whole = any(_number(cell) and cell.isdigit() for _, cell in cells)
    if has_whole and marked and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        raise ValueError(
            f"{path}, line {marked[0][0]}: write {marked[0][1]!r} without a thousands separator, "
            "or with a fourth decimal if it is a fraction."
        )


def read_wavelength_table(path: Path) -> np.ndarray:
    """In nanometres, from one row, one column, or the column that is headed so."""
    title, cells = _wavelength_cells(table := _read_table(path, is_list=True), path)
    values = [_number(cell) or 0 for _, cell in cells]
    for (line, cell), value in zip(cells, values, strict=True):
        if not 0 < value < np.inf:
            cause = f"{cell!r} is not a wavelength" if cell else "a cell is blank"
            raise ValueError(f"{path}, line {line}: {cause}.")
    if all(len(row) == 1 for row in table.rows.values()):
        _refuse_blank_lines(table, values, path)
    # The Å of an old Mac or of DOS is no letter in Windows-1252.
    if re.search(r"(?<![^\s(\[])\ufffd(ngstr|[)\]]|$)", title):
        raise ValueError(f"{path}: the unit in {title!r} cannot be read. Save the file as UTF-8.")
    units = {find_unit(cell) for _, cell in cells}
    if len(units) > 1:
        raise ValueError(f"{path} mixes units. Give every wavelength in the same one.")
    line, least = cells[np.argmin(values)]
    if max(values) > 100 * min(values) and re.search(r"\d[.,]\d{3}$", least):
        raise ValueError(f"{path}, line {line}: write {least!r} without a thousands separator.")
    return to_nanometres(values, units.pop() or find_unit(title))


def _refuse_blank_lines(table: _Table, values: list[float], path: Path) -> None:
    """In one column a blank cell is "" or an empty line, which is spacing if no band fits there."""
    steps, after = abs(np.diff(values)), np.searchsorted(list(table.rows), list(table.empty)) - 1
    others = steps[~np.isin(np.arange(len(steps)), after)]
    # With no step to compare, every value has an empty line below it.
    most = 1.5 * np.median(others) if others.size else np.inf
    for (line, text), at in zip(table.empty.items(), after, strict=True):
        if text == '""' or (0 <= at < len(steps) and steps[at] > most):
            raise ValueError(f"{path}, line {line}: a cell is blank. Fill it, or delete the line.")


def _wavelength_cells(table: _Table, path: Path) -> tuple[str, list[tuple[int, str]]]:
    """Return the heading of the wavelengths, and their cells with line numbers."""
    heading, rows, _, delimiter = table
    width, title = max(map(len, rows.values())), " ".join(heading[-1] if heading else ())
    # Between spaces, nothing tells which cell of a short row is the blank one.
    placed = {n: [] if delimiter == " " and len(row) < width else row for n, row in rows.items()}
    columns = [[(n, [*row, *[""] * width][i]) for n, row in placed.items()] for i in range(width)]
    # A row of names may have a row of units below it.
    titles = [row for row in heading if len(row) >= width][-2:]
    names = [" ".join(row[i] for row in titles) for i in range(width)]
    named = [i for i, name in enumerate(names) if _WAVELENGTH.search(name)]
    named = named or [i for i, name in enumerate(names) if find_unit(name)]
    flat = [(line, cell) for line, row in rows.items() for cell in row]
    if len(rows) == 1 and not named and _number(flat[0][1]) is None and flat[0][1][:1].isalpha():
        return flat[0][1], flat[1:] or flat
    steps = np.diff([_number(cell) or np.nan for _, cell in flat])
    if width == 1 or (not named and (len(rows) == 1 or (steps > 0).all() or (steps < 0).all())):
        # One list, perhaps wrapped over several lines.
        return title, flat
    choices = named or [i for i, column in enumerate(columns) if _could_be_wavelengths(column)]
    if len(choices) != 1:
        raise ValueError(
            f"{path} has {width} columns, and it is not clear which holds the wavelengths. "
            'Head one of them "wavelength", or keep that column alone.'
        )
    return names[choices[0]] or title, columns[choices[0]]


def _is_index(values: list[Any]) -> bool:
    return values in (list(range(len(values))), list(range(1, len(values) + 1)))


def _could_be_wavelengths(column: list[tuple[int, str]]) -> bool:
    values = [_number(cell) for _, cell in column if cell]
    return None not in values and len(set(values)) > 1 and not _is_index(values)
