"""The profiles of a horizon: a time, `load_scale`, and each converter's available MW."""

from collections.abc import Sequence

import numpy as np

from srgopt.formats.files import PathLike
from srgopt.formats.tables.sheets import (
    Names,
    Row,
    Sheet,
    column_key,
    find_table,
    read_table,
    refuse,
)
from srgopt.formats.tables.times import Times, TimesError, numbered_times, written_times
from srgopt.formats.tables.workbook import Cell
from srgopt.system.arrays import Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.limits import MAX_PERIODS, check_size
from srgopt.system.scenario import Horizon
from srgopt.system.schema import nearest, suggestion

_LOAD = "load_scale"
_TIME_TITLES = {"time", "date", "datetime", "date_time", "timestamp", "hour", "period", "snapshot"}


def read_profiles(
    path: PathLike, converters: Sequence[str], period_hours: float | None = None
) -> tuple[Horizon, tuple[str, ...]]:
    """The horizon in a CSV or xlsx file, and notes on what was assumed about its times."""
    names = Names(converters)

    def is_header(row: Row) -> bool:
        return any(_is_load(x) or names.find(x) or column_key(x) in _TIME_TITLES for x in row.texts)

    wanted = f"a time, {_LOAD} or the names of converters"
    sheet, header, body = find_table(read_table(path), is_header, wanted)
    if not body:
        raise InputError([sheet.fault(header, "there are no periods under the header")])
    check_size(len(body), MAX_PERIODS, "periods", path)
    faults: list[Fault] = []
    time_columns, columns = _columns(sheet, header, body, names, faults)
    profiles = {
        name: _profile(sheet, body, column, header.text(column), name is None, faults)
        for name, column in columns.items()
    }
    try:
        times = _times(sheet, body, time_columns, period_hours)
    except TimesError as error:
        faults.append(sheet.fault(body[error.period], error, header.text(time_columns[0])))
    refuse(faults)
    available = {name: profiles[name] for name in converters if name in profiles}
    load_scale = profiles.get(None, np.ones(len(body)))
    return Horizon(times.labels, times.period_hours, load_scale, available), times.notes


def _is_load(title: str) -> bool:
    return column_key(title).replace("_", "") == "loadscale"


def _is_number(sheet: Sheet, cell: Cell) -> bool:
    try:
        sheet.number(cell, percent=True)
    except ValueError:
        return False
    return True


def _columns(
    sheet: Sheet, header: Row, body: list[Row], names: Names, faults: list[Fault]
) -> tuple[list[int], dict[str | None, int]]:
    """The columns of the time, and the column of each converter and (under None) of the load.

    Another column is a fault if it could be a misnamed profile. Otherwise it holds remarks.
    """
    known = [_LOAD, *names.names]
    times: list[int] = []
    columns: dict[str | None, int] = {}
    spare = []
    for column, title in enumerate(header.texts):
        name = None if _is_load(title) else names.find(title)
        if name is not None or _is_load(title):
            if name in columns:
                faults.append(sheet.fault(header, "this column appears twice", title))
            columns[name] = column
        elif column_key(title) in _TIME_TITLES:
            times.append(column)
        elif column == 0 and not nearest(title, known, cutoff=0.7):
            spare.append(column)
        elif nearest(title, known) or any(_is_number(sheet, row.cell(column)) for row in body):
            cause = f"this is not {_LOAD} or a converter's name; {suggestion(title, known)}"
            faults.append(sheet.fault(header, cause, title or f"number {column + 1}"))
    if spare and times and column_key(header.text(0)) not in ("", "index", "day"):
        cause = f"this is not {_LOAD} or a converter's name; {suggestion(header.text(0), known)}"
        faults.append(sheet.fault(header, cause, header.text(0)))
    if not columns and not faults:
        faults.append(sheet.fault(header, f"there is no column for {_LOAD} or for a converter"))
    keys = {column_key(header.text(column)): column for column in times}
    if "date" in keys and (clock := keys.get("time", keys.get("hour"))) is not None:
        return [keys["date"], clock], columns
    counters_last = sorted(times, key=lambda k: column_key(header.text(k)) in ("period", "hour"))
    return counters_last[:1] or spare, columns


def _profile(
    sheet: Sheet, body: list[Row], column: int, title: str, is_load: bool, faults: list[Fault]
) -> Floats:
    values = np.full(len(body), np.inf)
    for period, row in enumerate(body):
        if is_load or row.cell(column) != "":
            try:
                values[period] = sheet.number(row.cell(column), percent=is_load)
            except ValueError as error:
                faults.append(sheet.fault(row, error, title))
            if values[period] < 0:
                faults.append(
                    sheet.fault(row, f"must be 0 or more, but is {row.text(column)}", title)
                )
    return values


def _times(sheet: Sheet, body: list[Row], columns: list[int], period_hours: float | None) -> Times:
    if not columns:
        return numbered_times(range(1, len(body) + 1), period_hours)
    for period, row in enumerate(body):
        if any(row.cell(column) == "" for column in columns):
            raise TimesError(period, "the time is missing")
    if len(columns) == 2:
        days = (row.text(columns[0]).removesuffix(" 00:00:00") for row in body)
        clocks = (row.text(columns[1]) for row in body)
        joined = [
            f"{d} {c}:00" if c.isdigit() else f"{d} {c}" for d, c in zip(days, clocks, strict=True)
        ]
        return written_times(joined, period_hours)
    numbers = []
    for period, row in enumerate(body):
        try:
            numbers.append(sheet.number(row.cell(columns[0])))
        except ValueError as error:
            if 2 * period >= len(body):
                raise TimesError(period, f"{error}, unlike the times above it") from None
            return written_times([row.text(columns[0]) for row in body], period_hours)
    return numbered_times(numbers, period_hours)
