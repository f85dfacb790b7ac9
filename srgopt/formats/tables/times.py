"""The time column of a profile: its labels, and the length of a period."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from itertools import pairwise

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
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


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
    """Times that are dates, clock times or free labels. Raises `TimesError`."""
    readings = {order: [_moment(text, order) for text in texts] for order in _ORDERS}
    best = min(readings.values(), key=lambda moments: moments.count(None))
    if not any(best):
        return _labelled(tuple(texts), period_hours)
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
    return _spaced(labels, candidates[order], period_hours, notes)


def _usual_step(steps: Sequence[timedelta]) -> timedelta | None:
    """The step that more than half of the rows keep."""
    return next((step for step, n in Counter(steps).most_common(1) if 2 * n > len(steps)), None)


def _spaced(
    labels: tuple[str, ...], steps: list[timedelta], period_hours: float | None, notes: list[str]
) -> Times:
    usual = _usual_step(steps)
    if usual is None:
        return _labelled(labels, period_hours)
    hours = period_hours or usual / _HOUR
    if odd := [label for label, step in zip(labels[1:], steps, strict=True) if step != usual]:
        notes.append(
            f"The profile's times are not evenly spaced, first at {odd[0]}; each row still "
            f"counts as {hours:g} h."
        )
    return Times(labels, hours, tuple(notes))


def _steps(moments: Sequence[datetime]) -> list[timedelta]:
    steps = []
    for period, (before, after) in enumerate(pairwise(moments), 1):
        if (before.year == 1, before.tzinfo is None) != (after.year == 1, after.tzinfo is None):
            raise TimesError(period, "give every row a date and a UTC offset, or none of them")
        step = after - before
        if after.year == 1 and step <= -_DAY / 2:
            step += _DAY  # Clock times pass midnight.
        if step <= timedelta(0):
            raise TimesError(
                period,
                f"{_label(after)} does not come after {_label(before)}; put the rows in order, "
                "and where the clocks go back, add the UTC offset to each time",
            )
        steps.append(step)
    return steps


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
