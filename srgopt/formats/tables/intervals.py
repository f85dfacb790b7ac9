"""Times that are written as intervals, such as 00:00-01:00, which can look like UTC offsets."""

import re
from collections.abc import Sequence
from itertools import pairwise

_CLOCK = r"[0-9]{1,2}:[0-5][0-9](?::[0-5][0-9])?(?: ?[AP]\.?M\.?)?"
_APART = re.compile(
    r"(.*?:[0-9]{2}.*?)(?: [-‐] | ?[–—] ?| to | ?/ ?)(.*:[0-9]{2}.*)", re.IGNORECASE
)
_TIGHT = re.compile(rf"((?:.*[T ,_])?({_CLOCK})) ?- ?({_CLOCK})", re.IGNORECASE)
_LONGEST_OFFSET_MINUTES = 12 * 60
_DAY_MINUTES = 24 * 60


def split_intervals(texts: Sequence[str]) -> tuple[list[tuple[str, str]], bool]:
    """The start and the end of each time, or none if they are no intervals.

    The flag says that they were taken for times with a UTC offset, but might be intervals.
    """
    apart = [_APART.fullmatch(text[:100]) for text in texts]
    if all(apart):
        return [(x[1], x[2]) for x in apart if x], False
    tight = [x for text in texts if (x := _TIGHT.fullmatch(text[:100]))]
    if len(tight) < len(texts):
        return [], False
    starts, ends = ([_minutes(x[k]) for x in tight] for k in (2, 3))
    lengths = {(end - start) % _DAY_MINUTES for start, end in zip(starts, ends, strict=True)}
    joined = sum(end == start for end, start in zip(ends, starts[1:], strict=False))
    no_offsets = any(end > _LONGEST_OFFSET_MINUTES or end % 60 not in (0, 30) for end in ends)
    # An offset changes twice a year, and the end of an interval in nearly every row.
    moving = 2 * sum(a != b for a, b in pairwise(ends)) >= len(ends)
    if no_offsets or (moving and (len(lengths) == 1 or 2 * joined >= len(ends))):
        return [(x[1], x[3]) for x in tight], False
    if len(set(starts)) == 1 and len(lengths) == 1 and ends[0] > starts[0]:
        if tight[0][1] == tight[0][2]:  # An offset comes with a date.
            return [(x[1], x[3]) for x in tight], False
        return [], "T" not in texts[0]
    return [], False


def _minutes(clock: str) -> int:
    hour, minute = map(int, re.findall("[0-9]+", clock)[:2])
    if half := re.search("[AP]", clock.upper()):
        hour = hour % 12 + 12 * (half[0] == "P")
    return 60 * hour + minute
