"""The values in an xlsx or xls workbook."""

import io
import numbers
import warnings
import zipfile
from contextlib import closing
from datetime import datetime, time, timedelta
from typing import Any

from srgopt.system.errors import InputError
from srgopt.system.limits import MAX_FILE_BYTES, MAX_TABLE_CELLS, check_size

Cell = str | float
"""Text, which is empty for a blank cell, or a number that a workbook stored as one."""
_Values = list[tuple[str, list[list[Any]]]]


def as_cell(value: object) -> Cell:
    """A stored value as a cell. Dates and times become ISO text, to the nearest second."""
    if isinstance(value, str):
        return value.strip().strip("\u200b\ufeff")
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value.replace(tzinfo=None)) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value)


def read_workbook(data: bytes, file: str) -> _Values:
    """The name and rows of each visible sheet. A formula with no saved value stays as text."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_size(unpacked, MAX_FILE_BYTES, "bytes when unpacked", file)
        sheets = _values(data, file, saved=False)
        if any(_is_formula(value) for _, rows in sheets for row in rows for value in row):
            for (_, rows), (_, saved) in zip(sheets, _values(data, file, saved=True), strict=True):
                for row, results in zip(rows, saved, strict=True):
                    row[:] = [x if y is None else y for x, y in zip(row, results, strict=True)]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in openpyxl in many ways.
        raise InputError.at(file, "", f"this is not a readable xlsx workbook ({error})") from None
    return sheets


def read_old_workbook(data: bytes, file: str) -> _Values:
    """The same for an Excel 97-2003 workbook, in which every formula has a saved value."""
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            days = timedelta(days=cell.value)
            return days if cell.value <= 1 else xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    sheets, count = [], 0
    try:
        options = {"logfile": io.StringIO(), "on_demand": True, "ragged_rows": True}
        with xlrd.open_workbook(file_contents=data, **options) as book:
            for sheet in map(book.sheet_by_index, range(book.nsheets)):
                count += sum(sheet.row_len(k) + 1 for k in range(sheet.nrows))
                check_size(count, MAX_TABLE_CELLS, "cells", file)
                if not sheet.visibility:
                    sheets.append((sheet.name, [list(map(value, row)) for row in sheet.get_rows()]))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in xlrd in many ways.
        cause = (
            f"this is a damaged or password-protected workbook ({error}); save it as .xlsx or CSV"
        )
        raise InputError.at(file, "", cause) from None
    return sheets


def _is_formula(value: object) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _values(data: bytes, file: str, saved: bool) -> _Values:
    import openpyxl

    sheets, count = [], 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and extensions, not values.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved)
        with closing(book):
            for sheet in (s for s in book.worksheets if s.sheet_state == "visible"):
                sheet.reset_dimensions()
                rows = []
                for row in sheet.iter_rows():
                    count += len(row) + 1
                    check_size(count, MAX_TABLE_CELLS, "cells", file)
                    # A formula whose result is empty text is saved with that type and no value.
                    rows.append(
                        ["" if c.value is None and c.data_type == "str" else c.value for c in row]
                    )
                sheets.append((sheet.title, rows))
    return sheets
