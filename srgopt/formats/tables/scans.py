"""Scan files: a frequency, then a matrix's complex entries, or a pair of real columns for each."""

import cmath
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from srgopt.formats.files import PathLike, write_text
from srgopt.formats.tables import scan_titles
from srgopt.formats.tables.sheets import Names, Row, Sheet, refuse
from srgopt.formats.tables.workbook import Cell
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.errors import InputError
from srgopt.system.limits import check_size
from srgopt.system.scans import MAX_SCAN_FREQUENCIES, MAX_SCAN_PORTS, Scan, ScanFormat, singular
from srgopt.system.schema import shown, suggestion

FEWEST_FREQUENCIES = 10
_NUMBERED = ("11", "12", "21", "22")
LOWEST_HZ, HIGHEST_HZ = 1e-9, 1e9
_SAME_HZ = 1e-9
_PLAIN = re.compile(r"[-+.0-9eEj()]*")
_COMMENT = re.compile(r"%|#(?![A-Z][A-Z/0]+[!?]?$)")
"""A spreadsheet's error, such as #N/A, is no comment."""
_TIDY = str.maketrans(",iIJ\u2212\u2013", ".jjj--", " *\u00a0")
_SIZES = {1 + k * n**2: n for n in range(2, 2 * MAX_SCAN_PORTS + 1, 2) for k in (1, 2)}
"""The matrix's rows for each width of a table, with complex entries or with pairs."""
_TO_SEQUENCES = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)


def read_scan(
    sheets: Sequence[Sheet],
    name: str | None,
    meaning: ScanFormat,
    frequency_hz: float | None = None,
) -> Scan:
    """The scan on one of a file's sheets, in srgopt's conventions, and in S or the file's pu.

    Only a scan in the stationary frame needs the grid's frequency.
    """
    sheet = _pick(sheets, name)
    titles, body = _split(sheet)
    size = _SIZES[len(titles)]
    hz, values = _numbers(sheet, body, titles)
    hz, titles = hz * scan_titles.hz_per_unit(titles[0]), titles[1:]
    try:
        if len(titles) > size**2:
            values, titles = _joined(values.real, titles, size, meaning)
        unit, scales = scan_titles.units(titles, meaning.quantity)
        order = scan_titles.order(titles, size, meaning.quantity)
        frame = scan_titles.frame(titles, meaning)
    except ValueError as error:
        raise _error(sheet, str(error)) from None
    largest = np.abs(values).max(axis=1)
    usable = (largest > 1e-50) & (largest < 1e50)
    values = np.asarray(np.where(usable[:, None], values, 0) * scales, dtype=complex)
    matrices: Complexes = values[:, order].reshape(-1, size, size)
    if meaning.quantity == "impedance":
        usable &= ~singular(matrices)
    cause = f"this {meaning.quantity} is zero, singular or far too large"
    refuse([sheet.fault(body[k], cause) for k in np.flatnonzero(~usable)])
    keep = _rising(sheet, body, hz, matrices)
    hz, matrices = hz[keep], matrices[keep]
    if meaning.quantity == "impedance":
        matrices = np.linalg.inv(matrices)
    if frame != "dq":
        turn = np.kron(np.eye(size // 2), _TO_SEQUENCES)
        matrices = turn.conj().T @ matrices @ turn
    if frame == "stationary":
        assert frequency_hz is not None
        hz, matrices = _in_dq(hz - frequency_hz, matrices)
    if len(hz) < FEWEST_FREQUENCIES:
        raise _error(sheet, f"a scan needs {FEWEST_FREQUENCIES} frequencies, but has {len(hz)}")
    signs = np.tile([1, -1 if meaning.q_axis == "lags" else 1], size // 2)
    matrices = matrices * np.outer(signs, signs) * (1 if meaning.current == "into" else -1)
    return Scan(sheet.file, sheet.name, hz, matrices, meaning.quantity, unit)


def _in_dq(hz: Floats, matrices: Complexes) -> tuple[Floats, Complexes]:
    """A real system's response at a negative frequency is the conjugate of that at the positive."""
    matrices = np.where((hz < 0)[:, None, None], matrices.conj(), matrices)
    folded, first = np.unique(np.abs(hz[::-1]).round(6), return_index=True)
    return folded[folded > 0], matrices[::-1][first[folded > 0]]


def write_scan(path: PathLike, hz: Floats, admittance: Complexes) -> None:
    """Write an admittance [frequency, 2, 2] as a CSV with complex entries."""
    lines = [",".join(["f_hz", *(f"Y{entry}" for entry in scan_titles.ENTRIES)])]
    for frequency, row in zip(hz.tolist(), admittance.reshape(-1, 4).tolist(), strict=True):
        lines.append(",".join([repr(frequency), *(f"{value:.9g}" for value in row)]))
    write_text(path, "\n".join(lines) + "\n")


def _error(sheet: Sheet, cause: str) -> InputError:
    return InputError([sheet.fault(None, cause)])


def _pick(sheets: Sequence[Sheet], name: str | None) -> Sheet:
    file, names = sheets[0].file, [sheet.name for sheet in sheets]
    if name is None or names == [""]:
        if name is not None:
            raise InputError.at(file, "", f"it is no workbook, so it has no sheet {shown(name)}")
        tables = [s for s in sheets if any(_is_data(row) for row in s.rows[:100])]
        if len(tables) > 1:
            listed = ", ".join(shown(sheet.name) for sheet in tables[:20])
            raise InputError.at(file, "", f"several sheets hold scans; name one of {listed}")
        return (tables or sheets)[0]
    found = Names(names).find(name)
    if found is None:
        raise InputError.at(file, "", f"it has no sheet {shown(name)}; {suggestion(name, names)}")
    return sheets[names.index(found)]


def _value(sheet: Sheet, cell: Cell) -> complex:
    """A real number, or a complex one as Python, MATLAB or Excel writes it."""
    if isinstance(cell, str) and cell.rstrip(") ").endswith(tuple("ijIJ")):
        with suppress(ValueError):
            value = complex(cell.translate(_TIDY).replace("+-", "-"))
            if cmath.isfinite(value) and re.search(r"[0-9]", cell):
                return value
        raise ValueError(f"{shown(cell)} is not a finite complex number such as 1.5-2j")
    return sheet.number(cell)


def _is_data(row: Row) -> bool:
    numbers = sum(bool(re.match(r"[-+\u2212( ]*[.,]?[0-9][^a-df-hk-z]*$", t)) for t in row.texts)
    return numbers > max(2, len(row.cells) / 2) and sorted(row.texts[1:]) != list(_NUMBERED)


def _split(sheet: Sheet) -> tuple[list[str], list[Row]]:
    """Each column's title, from the one or two header rows, and the rows of numbers."""
    start = next((k for k, row in enumerate(sheet.rows) if _is_data(row)), None)
    if start is None:
        raise _error(sheet, "found no rows with a frequency and the four entries of a dq matrix")
    body = [row for row in sheet.rows[start:] if not _COMMENT.match(row.text(0))]
    check_size(len(body), MAX_SCAN_FREQUENCIES, "frequencies", sheet.file)
    last = sheet.rows[start - 1].texts if start else []
    columns = scan_titles.wanted_columns(last)
    if columns and columns != list(range(len(last))):
        cause = "has more cells than the header; with decimal commas, separate them by semicolons"
        refuse([sheet.fault(row, cause) for row in body if len(row.cells) > len(last)])
        body = [Row(row.line, tuple(map(row.cell, columns))) for row in body]
        return [last[k] for k in columns], body
    width = int(np.bincount([len(row.cells) for row in body]).argmax())
    if width not in _SIZES:
        cause = (
            f"its rows have {width} cells, but a scan has 5 (a frequency and four complex entries) "
            f"or 9 (a frequency and four pairs), or 17 or 33 for two ports, and so on up to "
            f"{MAX_SCAN_PORTS}; with decimal commas, separate them by semicolons"
        )
        raise _error(sheet, cause)
    headers = [row for row in sheet.rows[:start][-2:] if 2 < len(row.cells) <= width]
    # Of two header rows, the upper may be a title that has fallen apart at its commas.
    if len(headers) == 2:
        upper = headers[0].texts
        named = sum(scan_titles.entry(text, _SIZES[width]) is not None for text in upper)
        over_blocks = [k for k, text in enumerate(upper) if k and text] == [1, 1 + width // 2]
        headers = headers if named >= 4 or over_blocks else headers[1:]
    return [" ".join(row.text(k) for row in headers).strip() for k in range(width)], body


def _in_pairs(width: int) -> bool:
    return width > 1 + _SIZES[width] ** 2


def _numbers(sheet: Sheet, body: list[Row], titles: list[str]) -> tuple[Floats, Complexes]:
    values = _plain_numbers(sheet, body, len(titles))
    if values is None:
        values = _any_numbers(sheet, body, titles)
    if not _in_pairs(len(titles)) and not values.imag.any():
        raise _error(sheet, "no entry is complex, so the scan has no phases")
    return values[:, 0].real, values[:, 1:]


def _plain_numbers(sheet: Sheet, body: list[Row], width: int) -> Complexes | None:
    """A table as programs write it, quickly: a plant can have a thousand. None for any other."""
    cells = [cell for row in body if len(row.cells) == width for cell in row.cells]
    text = "".join(map(str, cells))
    # Brackets round a real number may be an accountant's minus sign.
    if sheet.delimiter == ";" or not _PLAIN.fullmatch(text) or text.count("(") > text.count("j)"):
        return None
    try:
        values = np.array(list(map(complex, cells))).reshape(len(body), width)
    except ValueError:
        return None
    hz, real = values[:, 0].real, values[:, : width if _in_pairs(width) else 1]
    sound = np.isfinite(values).all() and not real.imag.any() and "j" not in cells
    return values if sound and np.all((hz > LOWEST_HZ) & (hz < HIGHEST_HZ)) else None


def _any_numbers(sheet: Sheet, body: list[Row], titles: list[str]) -> Complexes:
    values, faults = np.ones((len(body), len(titles)), dtype=complex), []
    for k, row in enumerate(body):
        if len(row.cells) != len(titles):
            faults.append(sheet.fault(row, f"has {len(row.cells)} cells, not {len(titles)}"))
            continue
        for column, cell in enumerate(row.cells):
            try:
                values[k, column] = value = _value(sheet, cell)
                if value.imag and (column == 0 or _in_pairs(len(titles))):
                    raise ValueError(f"{shown(cell)} must be a real number")
                if column == 0 and not LOWEST_HZ < value.real < HIGHEST_HZ:
                    raise ValueError(f"the frequency must be above 0 and below 1e9, not {cell}")
            except ValueError as error:
                faults.append(sheet.fault(row, error, titles[column] or str(column + 1)))
    refuse(faults)
    return values


def _joined(
    columns: Floats, titles: list[str], size: int, meaning: ScanFormat
) -> tuple[Complexes, list[str]]:
    """Complex entries from pairs of columns, with both titles of each."""
    places = scan_titles.pair_columns(titles, size, meaning.blocks)
    pairs = [(titles[a], titles[b]) for a, b in places]
    first, second = scan_titles.pair_parts(pairs, meaning.pairs)
    left, right = (columns[:, own] for own in np.transpose(places))
    if first == "magnitude" and (left < 0).any():
        raise ValueError('a magnitude is negative; if they are decibels, pairs is "db-..."')
    if first == "real":
        values = left + 1j * right
    else:
        magnitude = 10 ** (np.minimum(left, 2000) / 20) if first == "db" else left
        values = magnitude * np.exp(1j * (np.radians(right) if second == "degree" else right))
    return values, [" ".join(pair) for pair in pairs]


def _rising(sheet: Sheet, body: list[Row], hz: Floats, matrices: Complexes) -> list[int]:
    """The rows in order of frequency. A row that only repeats another counts once."""
    keep: list[int] = []
    faults = []
    for k in np.argsort(hz, kind="stable").tolist():
        if not keep or hz[k] > hz[keep[-1]] * (1 + _SAME_HZ):
            keep.append(k)
        elif not np.allclose(matrices[k], matrices[keep[-1]], rtol=1e-9, atol=0):
            cause = f"the frequency {hz[k]:g} is also on line {body[keep[-1]].line}"
            faults.append(sheet.fault(body[k], f"{cause}, with other values"))
    refuse(faults)
    return keep
