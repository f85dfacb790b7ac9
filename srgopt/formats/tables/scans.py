"""Scan files: a frequency, then four complex entries or four pairs of real columns."""

import cmath
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from srgopt.formats.files import PathLike, write_text
from srgopt.formats.tables.sheets import Names, Row, Sheet, column_key, refuse
from srgopt.formats.tables.workbook import Cell
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.errors import InputError
from srgopt.system.limits import check_size
from srgopt.system.scans import MAX_SCAN_FREQUENCIES, Scan, ScanFormat, sizes
from srgopt.system.schema import shown, suggestion

FEWEST_FREQUENCIES = 10
ENTRIES = ("dd", "dq", "qd", "qq")
_NUMBERED = ("11", "12", "21", "22")
LOWEST_HZ, HIGHEST_HZ = 1e-9, 1e9
_SAME_HZ = 1e-9
_PLAIN = re.compile(r"[-+.0-9eEj()]*")
_COMMENT = re.compile(r"%|#(?![A-Z][A-Z/0]+[!?]?$)")
"""A spreadsheet's error, such as #N/A, is no comment."""
_TIDY = str.maketrans(",iIJ\u2212\u2013", ".jjj--", " *\u00a0")
_PARTS = {
    "db": r"db(?![a-z])",
    "radian": r"rad",
    "degree": r"deg|°",
    "real": r"real|(?<![a-z])re(?![a-z])",
    "imaginary": r"imag|(?<![a-z])im(?![a-z])",
    "magnitude": r"abs|(?<![a-z])(pu|p\.u|s|siemens|ohms?|ω)(?![a-z])",
}
"""A bare "magnitude" or "phase" says too little: it may be in decibels, or in radians."""
_ENDS = {"real": ("imaginary",), "db": ("degree", "radian"), "magnitude": ("degree", "radian")}


def read_scan(sheets: Sequence[Sheet], name: str | None, meaning: ScanFormat) -> Scan:
    """The scan on one of a file's sheets, in srgopt's conventions and the file's own unit."""
    sheet = _pick(sheets, name)
    titles, body = _split(sheet)
    width = len(titles)
    hz, values = _numbers(sheet, body, titles)
    if width == 9:
        values = _joined(sheet, titles[1:], values.real, meaning)
        titles = [titles[0], *map(" ".join, zip(titles[1::2], titles[2::2], strict=True))]
    matrices = values[:, _order(sheet, titles[1:], meaning)].reshape(-1, 2, 2)
    size = sizes(np.where(np.abs(matrices) < 1e50, matrices, np.nan))
    usable = size > 1e-50
    if meaning.quantity == "impedance":
        usable[usable] = np.abs(np.linalg.det(matrices[usable])) > 1e-13 * size[usable] ** 2
    cause = f"this {meaning.quantity} is zero, singular or far too large"
    refuse([sheet.fault(body[k], cause) for k in np.flatnonzero(~usable)])
    keep = _rising(sheet, body, hz, matrices)
    matrices = matrices[keep]
    if meaning.quantity == "impedance":
        matrices = np.linalg.inv(matrices)
    if meaning.q_axis == "lags":
        matrices = matrices * [[1, -1], [-1, 1]]
    sign = 1 if meaning.current == "into" else -1
    return Scan(sheet.file, sheet.name, hz[keep] * _hz_per_unit(titles[0]), sign * matrices)


def write_scan(path: PathLike, hz: Floats, admittance: Complexes) -> None:
    """Write an admittance [frequency, 2, 2] as a CSV with complex entries."""
    lines = [",".join(["f_hz", *(f"Y{entry}" for entry in ENTRIES)])]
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
    width = int(np.bincount([len(row.cells) for row in body]).argmax())
    if width not in (5, 9):
        cause = (
            f"its rows have {width} cells, but a scan has 5 (a frequency and four complex entries) "
            "or 9 (a frequency and four pairs); with decimal commas, separate them by semicolons"
        )
        raise _error(sheet, cause)
    headers = [row for row in sheet.rows[:start][-2:] if 2 < len(row.cells) <= width]
    # Of two header rows, the upper may be a title that has fallen apart at its commas.
    if len(headers) == 2 and sum(_entry(text) is not None for text in headers[0].texts) < 4:
        headers = headers[1:]
    return [" ".join(row.text(k) for row in headers).strip() for k in range(width)], body


def _numbers(sheet: Sheet, body: list[Row], titles: list[str]) -> tuple[Floats, Complexes]:
    values = _plain_numbers(sheet, body, len(titles))
    if values is None:
        values = _any_numbers(sheet, body, titles)
    if len(titles) == 5 and not values.imag.any():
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
    hz, real = values[:, 0].real, values[:, : 1 if width == 5 else width]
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
                if value.imag and (column == 0 or len(titles) == 9):
                    raise ValueError(f"{shown(cell)} must be a real number")
                if column == 0 and not LOWEST_HZ < value.real < HIGHEST_HZ:
                    raise ValueError(f"the frequency must be above 0 and below 1e9, not {cell}")
            except ValueError as error:
                faults.append(sheet.fault(row, error, titles[column] or str(column + 1)))
    refuse(faults)
    return values


def _hz_per_unit(title: str) -> float:
    words = set(column_key(title).split("_"))
    if "khz" in words:
        return 1e3
    angular = "hz" not in words and words & {"rad", "rads", "omega", "w", "ω"}
    return 1 / (2 * np.pi) if angular else 1.0


def _joined(sheet: Sheet, titles: list[str], columns: Floats, meaning: ScanFormat) -> Complexes:
    """Complex entries from pairs of columns."""
    parts = [
        next((part for part, form in _PARTS.items() if re.search(form, words)), None)
        for words in (re.sub(r"(?<=[a-z])(?=[YZ])", " ", title).casefold() for title in titles)
    ]
    seen = [set(parts[k::2]) - {None} for k in (0, 1)]
    if meaning.pairs is not None:
        first, second = meaning.pairs.split("-")
        if seen[0] - {first} or seen[1] - {second}:
            raise _error(sheet, f'pairs is "{meaning.pairs}", but the header says otherwise')
    else:
        first, second = (str(own.pop()) if len(own) == 1 else "" for own in seen)
        if second not in _ENDS.get(first, ()):
            cause = (
                "the header does not show that the columns are four like pairs, with their units; "
                'set pairs to "real-imaginary", "db-degree", "magnitude-degree" or the like'
            )
            raise _error(sheet, cause)
    left, right = columns[:, 0::2], columns[:, 1::2]
    if first == "real":
        return np.asarray(left + 1j * right)
    if first == "magnitude" and (left < 0).any():
        raise _error(sheet, 'a magnitude is negative; if they are decibels, pairs is "db-..."')
    size = 10 ** (np.minimum(left, 2000) / 20) if first == "db" else left
    return np.asarray(size * np.exp(1j * (np.radians(right) if second == "degree" else right)))


def _entry(title: str) -> int | None:
    """Which entry a title names. Numbers go before letters, for the sake of `Zdut_dq_21`."""
    text = title.casefold()
    if found := re.findall(r"(?<![0-9])([12])[_, ]?([12])(?![0-9])", text):
        return _NUMBERED.index("".join(found[-1]))
    found = re.findall(r"(?<![a-x])([dq])[_,-]?([dq])(?![a-z])", text)
    return ENTRIES.index("".join(found[-1])) if found else None


def _order(sheet: Sheet, titles: list[str], meaning: ScanFormat) -> list[int]:
    """The columns of dd, dq, qd and qq. With no such titles they are in that order."""
    entries = [_entry(title) for title in titles]
    if entries == [None] * 4:
        return [0, 1, 2, 3]
    if set(entries) != {0, 1, 2, 3}:
        listed = ", ".join(map(shown, titles))
        raise _error(sheet, f"the titles {listed} do not name each of dd, dq, qd and qq once")
    other = "z" if meaning.quantity == "admittance" else "y"
    if all(re.search(rf"(?<![a-z]){other}(dut|[_( ]*[dq12])", t.casefold()) for t in titles):
        cause = f'the quantity is given as "{meaning.quantity}", but a title is {shown(titles[0])}'
        raise _error(sheet, cause)
    return [entries.index(k) for k in range(4)]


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
    if len(keep) < FEWEST_FREQUENCIES:
        raise _error(sheet, f"a scan needs {FEWEST_FREQUENCIES} frequencies, but has {len(keep)}")
    return keep
