"""CSV, TSV, xlsx and xls tables as people save them, as rows of cells with their line numbers."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from srgopt.formats.files import PathLike, decode, read_bytes
from srgopt.formats.tables.numbers import evident_marks, parse_number
from srgopt.formats.tables.workbook import Cell, as_cell, read_old_workbook, read_workbook
from srgopt.system.errors import Fault, InputError
from srgopt.system.limits import MAX_TABLE_BYTES, MAX_TABLE_CELLS, check_size

_DELIMITERS = "\t;|,"
_NUMBER_LIKE = re.compile(r"[-+\u2212(]*[.,]?[0-9][-+0-9.,eEijJ()%:/TZ ]*")
_UNITS = {"", "mw", "mvar", "pu", "p_u", "h"}
_SHOWN_FAULTS = 20


class Row(NamedTuple):
    """A row that is not blank. Its text is trimmed, and it has no empty cells at its end."""

    line: int
    cells: tuple[Cell, ...]

    def cell(self, column: int) -> Cell:
        """The cell in a column, from 0. Past the row's end it is empty."""
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        cell = self.cell(column)
        return cell if isinstance(cell, str) else f"{cell:.15g}"

    @property
    def texts(self) -> list[str]:
        return [self.text(column) for column in range(len(self.cells))]


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, or a whole text file, whose `name` is then empty."""

    file: str
    name: str
    rows: tuple[Row, ...]
    delimiter: str = ""

    @cached_property
    def decimal_marks(self) -> frozenset[str]:
        """The decimal marks that the sheet's numbers show beyond doubt."""
        texts = {cell for row in self.rows for cell in row.cells if isinstance(cell, str)}
        return evident_marks(texts)

    def number(self, cell: Cell, percent: bool = False) -> float:
        """A cell as a finite number. Raises `ValueError` with the cause, for `fault`."""
        if isinstance(cell, str):
            usual = "," if self.delimiter == ";" else "."
            return parse_number(cell, self.decimal_marks, usual, percent)
        if not math.isfinite(cell):
            raise ValueError(f"{cell} is not a finite number")
        return cell

    def fault(self, row: Row | None, cause: object, column: str = "") -> Fault:
        """A fault that names the sheet, the row's line and the column's title."""
        parts = (
            f'sheet "{self.name}"' if self.name else "",
            "" if row is None else f"{'line' if self.delimiter else 'row'} {row.line}",
            f'column "{column}"' if column else "",
        )
        return Fault(self.file, ", ".join(filter(None, parts)), str(cause))


def read_table(path: PathLike) -> list[Sheet]:
    """The sheets of a file that are not empty. Its content tells its kind, not its name."""
    file, data = str(path), read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        read = read_workbook if data.startswith(b"PK") else read_old_workbook
        sheets = [sheet_of(file, enumerate(rows, 1), name) for name, rows in read(data, file)]
    else:
        sheets = [_text_sheet(decode(data, file), file)]
    if not any(sheet.rows for sheet in sheets):
        raise InputError.at(file, "", "the file is empty")
    return [sheet for sheet in sheets if sheet.rows]


def sheet_of(file: str, rows: Iterable[tuple[int, Iterable[object]]], name: str = "") -> Sheet:
    """A sheet from numbered rows of values, without its blank rows and its left margin."""
    kept = []
    for line, values in rows:
        cells = [as_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append(Row(line, tuple(cells)))
    starts = (next(k for k, cell in enumerate(row.cells) if cell != "") for row in kept)
    margin = min(starts, default=0)
    return Sheet(file, name, tuple(Row(row.line, row.cells[margin:]) for row in kept))


def _text_sheet(text: str, file: str) -> Sheet:
    if declared := re.match(r'"?sep=([^\w\n"])"?[;,\t]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    separators = 0 if delimiter == " " else text.count(delimiter)
    check_size(separators + text.count("\n"), MAX_TABLE_CELLS, "cells", file)
    return replace(sheet_of(file, _records(text, delimiter, file)), delimiter=delimiter)


def _records(text: str, delimiter: str, file: str) -> Iterator[tuple[int, list[str]]]:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(delimiter in c and "\n" in c for c in cells):
                raise csv.Error("a quotation mark is not closed on this line")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError.at(file, f"line {line}", f"this is not a table: {error}") from None


def _delimiter(text: str) -> str:
    """The delimiter that cuts the first lines into the most numbers and the fewest leftovers."""
    lines = list(islice(filter(str.strip, text[:100_000].split("\n")), 100))

    def merit(delimiter: str) -> tuple[bool, int, int]:
        if not any(delimiter in line for line in lines):
            return False, 0, 0
        rows = [next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in lines]
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        numbers = sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells)
        leftovers = sum(";" in cell or "\t" in cell for cell in cells)
        return numbers > 0, numbers - leftovers, sum(len(row) > 1 for row in rows)

    best = max(_DELIMITERS, key=merit)
    return " " if not merit(best)[0] and merit(" ")[1] > 0 else best


def column_key(title: str) -> str:
    """A column's title without letter case or punctuation: `P (MW)` gives `p_mw`."""
    return re.sub(r"[\W_]+", "_", title.casefold()).strip("_")


class Names:
    """Finds the user's names in cells: exactly, or else whatever their letter case."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self._loose: dict[str, str | None] = {}
        for name in self.names:
            key = self._key(name)
            self._loose[key] = None if key in self._loose else name

    @staticmethod
    def _key(text: str) -> str:
        # A leading apostrophe is how a CSV keeps a name from being run as a formula.
        return " ".join(unicodedata.normalize("NFKC", text).casefold().lstrip("'").split())

    def find(self, text: str) -> str | None:
        return text if text in self.names else self._loose.get(self._key(text))


def find_table(
    sheets: Sequence[Sheet],
    is_header: Callable[[Row], bool],
    wanted: str,
    *,
    keep_units: bool = False,
) -> tuple[Sheet, Row, list[Row]]:
    """The one sheet with such a header, that header, and the rows of data under it.

    Titles above the header, a row of the expected units and `#` comments are left out.
    `wanted` describes the header. `keep_units` is for a caller that reads that row itself.
    """
    found = []
    for sheet in sheets:
        headers = [k for k, row in enumerate(sheet.rows[:100]) if is_header(row)]
        if headers:
            start = max(headers, key=lambda k: len(sheet.rows[k].cells) > 1)
            body = [row for row in sheet.rows[start + 1 :] if not _is_comment(row)]
            found.append((sheet, sheet.rows[start], body))
    if not found:
        first = ", ".join(sheets[0].rows[0].texts)[:80] if sheets[0].rows else ""
        cause = f"found no header row with {wanted}; the first row is {first!r}"
        raise InputError.at(sheets[0].file, "", cause)
    if len(found) > 1:
        names = " and ".join(f'"{sheet.name}"' for sheet, _, _ in found)
        raise InputError.at(sheets[0].file, "", f"sheets {names} each hold such a table; keep one")
    sheet, header, body = found[0]
    if body and not keep_units and all(column_key(text) in _UNITS for text in body[0].texts):
        for title, unit in zip(header.texts, body[0].texts, strict=False):
            if column_key(title).endswith(("mw", "mvar")) and column_key(unit) in ("pu", "p_u"):
                raise InputError([sheet.fault(body[0], "its title and its unit differ", title)])
        body = body[1:]
    cause = (
        "has more cells than the header; with decimal commas, separate the columns by semicolons"
    )
    refuse([sheet.fault(row, cause) for row in body if len(row.cells) > len(header.cells)])
    return sheet, header, body


def _is_comment(row: Row) -> bool:
    return row.text(0).startswith("#") and not any(map(_NUMBER_LIKE.fullmatch, row.texts[1:]))


def refuse(faults: Sequence[Fault]) -> None:
    """Raise `InputError` if there are faults, with the first few of them if there are many."""
    if len(faults) > _SHOWN_FAULTS:
        rest = Fault(faults[0].file, "", f"and {len(faults) - _SHOWN_FAULTS:,} more faults")
        faults = [*faults[:_SHOWN_FAULTS], rest]
    if faults:
        raise InputError(faults)
