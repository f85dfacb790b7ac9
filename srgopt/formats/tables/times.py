"""The time column of a profile: its labels, and the length of a period."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from itertools import pairwise

from srgopt.formats.tables.intervals import split_intervals
from srgopt.system.schema import shown

_CLOCK = re.compile(
    r"(?:^|(?<=[T ,_]))(?P<hour>[0-9]{1,3})"
    r"(?::(?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?|(?= ?[AP]\.?M))"
    r" ?(?:(?P<half>[AP])\.?M\.?)? ?(?P<utc>Z|UTC|GMT)?"
    r" ?(?:(?P<sign>[-+])(?P<zone_hour>[01][0-9]):?(?P<zone_minute>[0-5][0-9])?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", re.IGNORECASE)
_CLEAR_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_ORDERS = {"day first": ("%d %m %Y", "%d %m %y"), "month first": ("%m %d %Y", "%m %d %y")}
_NO_DATE = datetime(1, 1, 2)
_MINUTE, _HOUR, _DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
_REPEATED = " (repeated)"
_ZONE_NAME = re.compile(r" \(?(?!GMT)(?:[A-Z]{2,4}T|MES?Z|repeated)(?:/[A-Z]{3,4})?\)?$")
"""Such as CEST. It is left off, since a name does not fix an offset."""
_CHANGE_MONTHS, _CHANGE_HOURS, _SATURDAY = (3, 4, 9, 10, 11), (23, 0, 1, 2, 3), 5
"""Clocks go back on a weekend's night, in the autumn of either hemisphere."""


class TimesError(ValueError):
    """A fault in the time of one period, counted from 0."""

    def __init__(self, period: int, cause: str) -> None:
        super().__init__(cause)
        self.period = period


@dataclass(frozen=True)
class Times:
    labels: tuple[str, ...]
    period_hours: float
    notes: tuple[str, ...] = ()


def numbered_times(numbers: Sequence[float], period_hours: float | None) -> Times:
    """Times that are plain numbers: labels, unless they are spreadsheet days or Unix seconds."""
    for low, high, origin, unit_s in ((3e4, 8e4, "1899-12-30", 86400), (5e8, 5e9, "1970-01-01", 1)):
        whole_days = unit_s > 1 and all(float(x).is_integer() for x in numbers)
        if all(low < x < high for x in numbers) and not whole_days:
            start = datetime.fromisoformat(origin)
            moments = [start + timedelta(minutes=round(x * unit_s / 60)) for x in numbers]
            return written_times([moment.isoformat() for moment in moments], period_hours)
    labels = tuple(f"{number:.15g}" for number in numbers)
    for period, (before, after) in enumerate(pairwise(labels), 1):
        if before == after:
            raise TimesError(period, f"the time {after} repeats the row above")
    counted = all(after - before == 1 for before, after in pairwise(numbers))
    return _labelled(labels, period_hours, quiet=counted)


def _labelled(labels: tuple[str, ...], period_hours: float | None, quiet: bool = False) -> Times:
    if period_hours or quiet or len(labels) == 1:
        return Times(labels, period_hours or 1.0)
    note = "The profile's times give no period length, so each row is one hour: see period_hours."
    return Times(labels, 1.0, (note,))


def written_times(texts: Sequence[str], period_hours: float | None) -> Times:
    """Times that are dates, clock times, intervals of those or free labels. Raises `TimesError`."""
    plain = [_ZONE_NAME.sub("", text[:100]) for text in texts]
    intervals, doubtful = split_intervals(plain)
    starts = [_ZONE_NAME.sub("", start) for start, _ in intervals] or plain
    if not any(_moment(text, order) for text in starts for order in _ORDERS):
        return _labelled(tuple(texts), period_hours)
    if intervals and not period_hours:
        period_hours = _length(starts, [end for _, end in intervals])
    times = _instants(starts, period_hours)
    if doubtful and not period_hours:
        note = (
            f"In the profile, {shown(texts[0])} is read as a time with a UTC offset. If it is an "
            "interval, put spaces round its dash."
        )
        return replace(times, notes=(*times.notes, note))
    return times


def _length(starts: Sequence[str], ends: Sequence[str]) -> float:
    """That of the intervals, in hours. Where the clocks change, one may seem an hour off."""
    lengths, changing = [], []
    for period, texts in enumerate(zip(starts, ends, strict=True)):
        pairs = ((_moment(texts[0], order), _moment(texts[1], order)) for order in _ORDERS)
        spans = [(_span(start, end), start) for start, end in pairs if start and end]
        if not spans:
            raise TimesError(period, f"{shown(' - '.join(texts))} is not an interval of time")
        length, start = min(spans, key=lambda span: abs(span[0]))
        lengths.append(length)
        changing.append(start.hour in _CHANGE_HOURS)
    usual = Counter(lengths).most_common(1)[0][0]
    for period, length in enumerate(lengths):
        shifted = (length - usual) % _DAY in (_HOUR, _DAY - _HOUR) and usual <= _HOUR
        if length <= timedelta(0) and not (shifted and changing[period]):
            raise TimesError(period, "this interval does not end after it starts")
        if length != usual and not (shifted and changing[period]):
            raise TimesError(
                period,
                f"this interval lasts {length / _HOUR:g} h and another {usual / _HOUR:g} h, but "
                "all periods must be equally long; split the longer ones",
            )
    return usual / _HOUR


def _span(start: datetime, end: datetime) -> timedelta:
    length = end.replace(tzinfo=end.tzinfo or start.tzinfo) - start.replace(
        tzinfo=start.tzinfo or end.tzinfo
    )
    if end.year == 1:
        length = length % _DAY or _DAY
    # An end such as 00:59 or 00:59:59 is the last minute or second that belongs to the interval.
    if end.second == 59:
        return length + timedelta(seconds=1)
    return length + _MINUTE * (end.minute % 5 == 4 and length > _MINUTE and start.minute % 5 == 0)


def _instants(texts: Sequence[str], period_hours: float | None) -> Times:
    readings = {order: [_moment(text, order) for text in texts] for order in _ORDERS}
    best = min(readings.values(), key=lambda moments: moments.count(None))
    if None in best:
        period = best.index(None)
        raise TimesError(period, f"{shown(texts[period])} is not a date or time like the others")
    whole = {order: [m for m in ms if m] for order, ms in readings.items() if None not in ms}
    candidates, errors = {}, []
    for order, moments in whole.items():
        try:
            candidates[order] = _steps(moments)
        except TimesError as error:
            errors.append(error)
    if not candidates:
        raise max(errors, key=lambda error: error.period)
    order, notes = next(iter(candidates)), []
    labels = tuple(map(_label, whole[order]))
    if len(candidates) == 2 and whole["day first"] != whole["month first"]:
        even = [name for name, steps in candidates.items() if len(set(steps)) <= 1]
        if len(even) == 1 and candidates[even[0]][0] < _DAY:
            order, labels = even[0], tuple(map(_label, whole[even[0]]))
            notes.append(f"The profile's dates are read {order}: only then are they evenly spaced.")
        elif period_hours or len({_usual_step(steps) for steps in candidates.values()}) == 1:
            labels = tuple(texts)
        else:
            period = next(
                k for k, pair in enumerate(zip(*whole.values(), strict=True)) if len(set(pair)) > 1
            )
            raise TimesError(
                period,
                f"{shown(texts[period])} is ambiguous: the day or the month may come first; "
                "write dates as YYYY-MM-DD, or set period_hours under [horizon]",
            )
    if repeated := _repeated(whole[order]):
        notes.append(
            f"The profile's times go back an hour at {labels[repeated[0]]}. That is read as the "
            "autumn change of the clocks, so each row counts."
        )
        labels = tuple(label + _REPEATED * (k in repeated) for k, label in enumerate(labels))
    return _spaced(labels, candidates[order], period_hours, notes)


def _usual_step(steps: Sequence[timedelta]) -> timedelta | None:
    """The step that more than half of the rows keep."""
    return next((step for step, n in Counter(steps).most_common(1) if 2 * n > len(steps)), None)


def _spaced(
    labels: tuple[str, ...], steps: list[timedelta], period_hours: float | None, notes: list[str]
) -> Times:
    usual = _usual_step(steps)
    if usual is None:
        times = _labelled(labels, period_hours)
        return replace(times, notes=(*notes, *times.notes))
    hours = period_hours or usual / _HOUR
    if odd := [label for label, step in zip(labels[1:], steps, strict=True) if step != usual]:
        notes.append(
            f"The profile's times are not evenly spaced, first at {odd[0]}; each row still "
            f"counts as {hours:g} h."
        )
    return Times(labels, hours, tuple(notes))


def _steps(moments: Sequence[datetime]) -> list[timedelta]:
    steps, changed = [], -_DAY * 365
    elapsed = timedelta(0)
    for period, (before, after) in enumerate(pairwise(moments), 1):
        if (before.year == 1, before.tzinfo is None) != (after.year == 1, after.tzinfo is None):
            raise TimesError(period, "give every row a date and a UTC offset, or none of them")
        step = _step(before, after)
        if _goes_back(before, after) and elapsed - changed > 300 * _DAY:
            step, changed = step + _HOUR, elapsed
        if step <= timedelta(0):
            raise TimesError(
                period,
                f"{_label(after)} does not come after {_label(before)}; put the rows in order, "
                "and where the clocks go back, add the UTC offset to each time",
            )
        steps.append(step)
        elapsed += step
    return steps


def _step(before: datetime, after: datetime) -> timedelta:
    step = after - before
    return step + _DAY if after.year == 1 and step <= -_DAY / 2 else step  # Past midnight.


def _goes_back(before: datetime, after: datetime) -> bool:
    """Whether local times return to the start of an hour in which the clocks may change."""
    dated = after.month in _CHANGE_MONTHS and after.weekday() >= _SATURDAY
    night = after.hour in (1, 2, 3) if after.year == 1 else dated and after.hour in _CHANGE_HOURS
    back = -_HOUR < _step(before, after) <= timedelta(0)
    # Times that mark the ends of periods return to just after the hour.
    return night and back and after.tzinfo is None and 0 in (after.minute, before.minute)


def _repeated(moments: Sequence[datetime]) -> list[int]:
    """The periods whose local time has been there before."""
    found = []
    for period, (before, after) in enumerate(pairwise(moments), 1):
        if _goes_back(before, after):
            while period < len(moments) and after <= moments[period] <= before:
                found.append(period)
                period += 1
                if moments[period - 1] == before:
                    break
    return found


def _label(moment: datetime) -> str:
    text = moment.isoformat(" ", "seconds" if moment.second else "minutes")
    return text.partition(" ")[2] if moment.year == 1 else text


def _moment(text: str, order: str) -> datetime | None:
    if re.fullmatch(r"\d{8}T\d{4,6}Z?", text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    clock = _CLOCK.search(text[:100])
    if clock is None:
        return _date(text[:100], order)
    rest = text[: clock.start()].rstrip("Tt ,_")
    day, hour = _date(rest, order) if rest else _NO_DATE, int(clock["hour"])
    if day is None or hour > (12 if clock["half"] else 24 if rest else 999):
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "P")
    if clock["sign"]:
        offset = timedelta(hours=int(clock["zone_hour"]), minutes=int(clock["zone_minute"] or 0))
        day = day.replace(tzinfo=timezone(offset if clock["sign"] == "+" else -offset))
    elif clock["utc"]:
        day = day.replace(tzinfo=UTC)
    seconds = round(float((clock["second"] or "0").replace(",", ".")))
    return day + timedelta(hours=hour, minutes=int(clock["minute"] or 0), seconds=seconds)


@lru_cache(maxsize=1024)
def _date(text: str, order: str) -> datetime | None:
    """Dates with dots, such as 01.02.2024, always have the day first."""
    words = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", _WEEKDAY.sub("", text))
    words = " ".join(re.split(r"[-/.,\s]+", words)).strip()
    for form in (*_CLEAR_DATES, *_ORDERS["day first" if "." in text else order]):
        with suppress(ValueError):
            day = datetime.strptime(words, form)
            if 1800 < day.year < 9000:
                return day
    return None
