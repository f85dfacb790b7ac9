"""The profiles of a horizon: a time, `load_scale`, each converter's available power, and prices."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from srgopt.formats.files import PathLike
from srgopt.formats.tables.profile_titles import LOAD, Profile, is_unit, profile_of, without_unit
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

_TIME_TITLES = {"time", "date", "datetime", "date_time", "timestamp", "hour", "period", "snapshot"}
_TIME_TITLES |= {"interval", "mtu"}
SMALLEST_PLANT_MW = 2.0
"""Above this size, a plant whose profile never passes 1 may well have capacity factors there."""
LARGEST_SCALE = 10.0
"""A load that is never scaled by less may well be in per cent."""
LARGEST_SHARE = 1.5
"""Measured capacity factors pass 1 a little. Beyond this, the unit is wrong."""
LARGEST_NUMBER = 1e12
"""A price or a load beyond this would leave the solvers no digits for the rest."""


def read_profiles(
    path: PathLike,
    converters: Sequence[str],
    period_hours: float | None = None,
    p_max_mw: Mapping[str, float] | None = None,
) -> tuple[Horizon, tuple[str, ...]]:
    """The horizon in a CSV file or a workbook, and notes on what was assumed.

    Capacity factors are shares of `p_max_mw`.
    """
    names, limits = Names(converters), p_max_mw or {}

    def is_header(row: Row) -> bool:
        try:
            return any(profile_of(x, names) or _key(x) in _TIME_TITLES for x in row.texts)
        except ValueError:
            return len(row.cells) > 1

    wanted = f"a time, {LOAD} or the names of converters"
    sheet, header, body = find_table(read_table(path), is_header, wanted, keep_units=True)
    units = body.pop(0) if body and all(map(is_unit, body[0].texts)) else Row(0, ())
    if not body:
        raise InputError([sheet.fault(header, "there are no periods under the header")])
    check_size(len(body), MAX_PERIODS, "periods", path)
    faults: list[Fault] = []
    time_columns, columns = _columns(sheet, header, units, body, names, faults)
    profiles = dict(
        _profile(sheet, body, column, header.text(column), profile, faults)
        for profile, column in columns.items()
    )
    try:
        times = _times(sheet, body, time_columns, period_hours)
    except TimesError as error:
        faults.append(sheet.fault(body[error.period], error, header.text(time_columns[0])))
    refuse(faults)
    return _horizon(times, profiles, converters, limits), (*times.notes, *_doubts(profiles, limits))


def _horizon(
    times: Times,
    profiles: Mapping[Profile, Floats],
    converters: Sequence[str],
    limits: Mapping[str, float],
) -> Horizon:
    load_scale: Floats = np.ones(len(times.labels))
    available, prices, generator_prices = {}, {}, {}
    for (owner, kind, _, _), values in profiles.items():
        if owner is None:
            load_scale = values
        elif isinstance(owner, int):
            generator_prices[owner] = values
        elif kind == "price":
            prices[owner] = values
        else:
            to_mw = {"share": max(limits.get(owner, 1.0), 0.0), "energy": 1 / times.period_hours}
            available[owner] = np.where(np.isnan(values), np.inf, values * to_mw.get(kind, 1.0))
    ordered = {name: available[name] for name in converters if name in available}
    return Horizon(times.labels, times.period_hours, load_scale, ordered, prices, generator_prices)


def _doubts(profiles: Mapping[Profile, Floats], limits: Mapping[str, float]) -> Iterator[str]:
    """Columns with no unit whose numbers suggest another one than is read."""
    for (owner, kind, _, has_unit), values in profiles.items():
        largest = np.nanmax(values, initial=0)
        if kind == "load" and not has_unit and values.min() > LARGEST_SCALE:
            yield (
                f"The profile multiplies the load by up to {largest:g}. If it is in per cent, "
                f'title it "{LOAD} (%)".'
            )
        small = 0 < largest <= 1 and limits.get(str(owner), 0) > SMALLEST_PLANT_MW
        if kind == "power" and not has_unit and small:
            yield (
                f"The profile of {owner} looks like capacity factors, but is read as at most "
                f'{largest:g} MW. Title it "{owner} (pu)" for shares of its p_max_mw of '
                f'{limits[str(owner)]:g}, or "{owner} (MW)".'
            )


def _key(title: str) -> str:
    return column_key(without_unit(title))


def _is_number(sheet: Sheet, cell: Cell) -> bool:
    try:
        sheet.number(cell, percent=True)
    except ValueError:
        return False
    return True


def _columns(
    sheet: Sheet, header: Row, units: Row, body: list[Row], names: Names, faults: list[Fault]
) -> tuple[list[int], dict[Profile, int]]:
    """The columns of the time, and the column of each profile.

    Another column is a fault if it could be a misnamed profile. Otherwise it holds remarks.
    """
    known = [LOAD, *names.names]
    times: list[int] = []
    columns: dict[Profile, int] = {}
    spare, seen = [], set()

    def unknown(title: str) -> str:
        advice = suggestion(without_unit(title), known)
        if {"price", "cost"} & set(column_key(title).split("_")):
            advice = 'say whose price it is, as in "generator 1 price" or "NAME price"'
        return f"this is not {LOAD} or a converter's name; {advice}"

    for column, title in enumerate(header.texts):
        try:
            profile = profile_of(title, names, units.text(column))
        except ValueError as error:
            faults.append(sheet.fault(header, error, title))
            continue
        if profile is not None:
            if (key := (profile.owner, profile.kind == "price")) in seen:
                faults.append(sheet.fault(header, "this column appears twice", title))
            seen.add(key)
            columns[profile] = column
        elif _key(title) in _TIME_TITLES:
            times.append(column)
        elif column == 0 and not nearest(without_unit(title), known, cutoff=0.7):
            spare.append(column)
        elif nearest(title, known) or any(_is_number(sheet, row.cell(column)) for row in body):
            faults.append(sheet.fault(header, unknown(title), title or f"number {column + 1}"))
    if spare and times and column_key(header.text(0)) not in ("", "index", "day"):
        faults.append(sheet.fault(header, unknown(header.text(0)), header.text(0)))
    if not columns and not faults:
        faults.append(sheet.fault(header, f"there is no column for {LOAD} or for a converter"))
    keys = {_key(header.text(column)): column for column in times}
    clock = next((keys[key] for key in ("time", "interval", "hour") if key in keys), None)
    if "date" in keys and clock is not None:
        return [keys["date"], clock], columns
    counters_last = sorted(times, key=lambda k: _key(header.text(k)) in ("period", "hour"))
    return counters_last[:1] or spare, columns


def _profile(
    sheet: Sheet, body: list[Row], column: int, title: str, profile: Profile, faults: list[Fault]
) -> tuple[Profile, Floats]:
    """The column's meaning, as its cells confirm it, and its values. A blank cell is NaN."""
    filled = [row.text(column) for row in body if row.cell(column) != ""]
    if profile[1:] == ("power", 1, False) and filled and all(x.endswith("%") for x in filled):
        profile = profile._replace(kind="share")
    values, shares = np.full(len(body), np.nan), profile.kind in ("load", "share")
    for period, row in enumerate(body):
        if profile.kind == "load" or row.cell(column) != "":
            scale = 1.0 if row.text(column).endswith("%") else profile.scale
            try:
                values[period] = value = sheet.number(row.cell(column), percent=shares) * scale
                if value < 0 and profile.kind != "price":
                    raise ValueError(f"must be 0 or more, but is {row.text(column)}")
                if value > LARGEST_SHARE and profile.kind == "share":
                    raise ValueError(f"{row.text(column)} is far above the plant's whole capacity")
                if abs(value) > LARGEST_NUMBER and profile.kind != "power":
                    raise ValueError(f"{row.text(column)} is too large")
            except ValueError as error:
                faults.append(sheet.fault(row, error, title))
    return profile, values


def _times(sheet: Sheet, body: list[Row], columns: list[int], period_hours: float | None) -> Times:
    if not columns:
        return numbered_times(range(1, len(body) + 1), period_hours)
    for period, row in enumerate(body):
        if any(row.cell(column) == "" for column in columns):
            raise TimesError(period, "the time is missing")
    if len(columns) == 2:
        days = (row.text(columns[0]).removesuffix(" 00:00:00") for row in body)
        clocks = [row.text(columns[1]) for row in body]
        if all(map(str.isdecimal, clocks)) and "25" in clocks and "26" not in clocks:
            # Markets number the hours of a day, and the day on which the clocks go back has 25.
            labels = (f"{day} hour {clock}" for day, clock in zip(days, clocks, strict=True))
            return Times(tuple(labels), period_hours or 1.0)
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
