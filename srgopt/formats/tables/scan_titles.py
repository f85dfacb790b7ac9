"""What the titles of a scan's columns say: entries, parts of pairs, the frame and units.

Each function raises `ValueError` with the cause, where they contradict each other or the user.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Literal

from srgopt.formats.tables.sheets import column_key
from srgopt.system.scans import MAX_SCAN_PORTS, ScanFormat
from srgopt.system.schema import shown

ENTRIES = ("dd", "dq", "qd", "qq")
_PARTS = {
    "db": r"db(?![a-z])|db(s|ohm|pu)(?![a-z])",
    "radian": r"rad",
    "degree": r"deg|°",
    "real": r"real|(?<![a-z])re(?![a-z])",
    "imaginary": r"imag|(?<![a-z])im(?![a-z])",
    "magnitude": r"abs|(?<![a-z])(pu|p\.u|[mkuμ]?(s|ohms?|ω)|(milli|micro|kilo)?siemens)(?![a-z])",
}
"""A bare "magnitude" or "phase" says too little: it may be in decibels, or in radians."""
_ENDS = {"real": ("imaginary",), "db": ("degree", "radian"), "magnitude": ("degree", "radian")}
_SECOND = re.compile(r"imag|(?<![a-z])im(?![a-z])|deg|°|rad|phase|angle|(?<![a-z])arg")
_SEQUENCES = re.compile(r"(?<![a-x])([pn])[_,-]?([pn])(?![a-z])|[yz][_( ]*([-+]),?([-+])")
_PORTS = (
    r"(?<![a-x])(?P<a>[dqpn])_?(?P<i>[0-9]+)[_, -]*(?P<b>[dqpn])_?(?P<j>[0-9]+)",
    r"(?<![0-9])(?P<i>[0-9]+)_?(?P<a>[dqpn])[_, -]*(?P<j>[0-9]+)_?(?P<b>[dqpn])(?![a-z])",
    r"(?<![a-x])(?P<a>[dqpn])(?P<b>[dqpn])[_( ]*(?P<i>[0-9]+?)[_, -]*(?P<j>[0-9]+)",
    r"(?<![0-9])(?P<i>[0-9]+?)[_, -]*(?P<j>[0-9]+)[_) ]*(?P<a>[dqpn])(?P<b>[dqpn])(?![a-z])",
)
"""Yd1q2, Y1d2q, Ydq12 and Y12dq: the d current of port 1, by the q voltage of port 2."""
_UNIT = re.compile(
    r"(?:(?<![a-z])|(?<=db))(?:(?P<pu>p\.?u|per[ _-]?unit)|"
    r"(?:(?P<prefix>milli|micro|kilo|[mkuμn]) ?)?"
    r"(?:(?P<admittance>siemens|mhos?|s)|(?P<impedance>ohms?|ω)))(?![a-z0-9])"
)
_FREQUENCY = {"f", "freq", "frequency", "hz", "khz", "omega", "w", "ω"}
_MOST_EXTRAS = 3
"""Columns beside the entries, the frequency among them. More may be second halves of pairs."""
_LAPLACE = re.compile(r"(?<=[dqpn0-9])\((s|j?[ωw])\)")
"""The s of Ydd(s) is no siemens."""
_PREFIXES = {None: 1.0, "k": 1e3, "kilo": 1e3, "m": 1e-3, "milli": 1e-3, "n": 1e-9}
_PREFIXES |= dict.fromkeys(("u", "μ", "micro"), 1e-6)


def _words(title: str) -> str:
    text = _LAPLACE.sub("", unicodedata.normalize("NFKC", title[:200]))
    return re.sub(r"(?<=[a-z])(?=[YZ])", " ", text).casefold()


def hz_per_unit(title: str) -> float:
    words = set(column_key(title).split("_"))
    if "khz" in words:
        return 1e3
    angular = "hz" not in words and words & {"rad", "rads", "omega", "w", "ω"}
    return 1 / (2 * math.pi) if angular else 1.0


def wanted_columns(titles: Sequence[str]) -> list[int] | None:
    """The frequency's column and then the entries', if the titles name them all.

    Any others, such as an index or remarks, are left out.
    """
    keys = [set(column_key(title).split("_")) for title in titles]
    for size in range(2, 2 * MAX_SCAN_PORTS + 1, 2):
        if size**2 < len(titles) <= 2 * size**2 + _MOST_EXTRAS:
            entries = _entries(titles, size)
            named = [k for k, found in enumerate(entries) if found is not None]
            hz = [k for k, words in enumerate(keys) if words & _FREQUENCY and k not in named]
            each = set(Counter(entries[k] for k in named).values())
            whole = len(set(entries) - {None}) == size**2 and each in ({1}, {2})
            if len(hz) == 1 and whole and len(titles) - len(named) <= _MOST_EXTRAS:
                return [*hz, *named]
    return None


def entry(title: str, size: int) -> int | None:
    """Which entry of a matrix with `size` rows a title names, counted row by row."""
    text = _words(title)
    if size > 2:
        return _entry_of_ports(text, size)
    # Numbers go before letters, for the sake of `Zdut_dq_21`.
    if found := re.findall(r"(?<![0-9])([12])[_, ]?([12])(?![0-9])", text):
        return 2 * (found[-1][0] == "2") + (found[-1][1] == "2")
    found = re.findall(r"(?<![a-x])([dq])[_,-]?([dq])(?![a-z])", text) or _SEQUENCES.findall(text)
    if not found:
        return None
    axes = "".join(found[-1])
    return 2 * (axes[0] in "qn-") + (axes[1] in "qn-")


def _entry_of_ports(text: str, size: int) -> int | None:
    for form in _PORTS:
        if (x := re.search(form, text)) and min(int(x["i"]), int(x["j"])) >= 1:
            row, column = (2 * int(x[n]) - 2 + (x[axis] in "qn") for n, axis in ("ia", "jb"))
            return row * size + column if max(row, column) < size else None
    return None


def _numbered(title: str, size: int) -> int | None:
    found = re.findall(r"([0-9]+)[_, ]+([0-9]+)|(?<![0-9])([0-9])([0-9])(?![0-9])", title[:200])
    row, column = (int(x) - 1 for x in found[-1] if x) if found else (-1, -1)
    return row * size + column if min(row, column) >= 0 and max(row, column) < size else None


def _entries(titles: Sequence[str], size: int) -> list[int | None]:
    """Titles such as `Zdq_13` count rows and columns, not ports."""
    numbered = [_numbered(title, size) for title in titles]
    if size > 2 and len(set(numbered) - {None}) == size**2:
        return numbered
    return [entry(title, size) for title in titles]


def pair_columns(titles: Sequence[str], size: int, blocks: bool) -> list[tuple[int, int]]:
    """The two columns of each entry: side by side, or all the first parts before the second."""
    count, entries = size**2, _entries(titles, size)
    second = [bool(_SECOND.search(_words(title))) for title in titles]
    if all(entries.count(k) == 2 for k in range(count)):
        own = ([c for c, named in enumerate(entries) if named == k] for k in range(count))
        return [(b, a) if second[a] and not second[b] else (a, b) for a, b in own]
    if blocks or (second[count] and not any(second[:count])):
        return [(k, count + k) for k in range(count)]
    return [(2 * k, 2 * k + 1) for k in range(count)]


def pair_parts(pairs: Sequence[Sequence[str]], stated: str | None) -> tuple[str, str]:
    """What the first and the second column of every pair hold."""
    seen = [
        {next((part for part, form in _PARTS.items() if re.search(form, x)), None) for x in words}
        - {None}
        for words in (map(_words, titles) for titles in zip(*pairs, strict=True))
    ]
    if stated is not None:
        first, second = stated.split("-")
        # A unit such as (S) goes with a real or an imaginary part as well as with a magnitude.
        unit = (
            {"magnitude"}
            if first == "real" and not any("abs" in _words(x[0]) for x in pairs)
            else set()
        )
        if seen[0] - {first} - unit or seen[1] - {second} - unit:
            raise ValueError(f'pairs is "{stated}", but the header says otherwise')
        return first, second
    first, second = (str(own.pop()) if len(own) == 1 else "" for own in seen)
    if second not in _ENDS.get(first, ()):
        raise ValueError(
            "the header does not show that the columns are four like pairs, with their units; "
            'set pairs to "real-imaginary", "db-degree", "magnitude-degree" or the like'
        )
    return first, second


def order(titles: Sequence[str], size: int, quantity: str) -> list[int]:
    """The column of each entry, row by row. With no such titles they are in that order."""
    entries = _entries(titles, size)
    if set(entries) == {None}:
        return list(range(size**2))
    if set(entries) != set(range(size**2)):
        listed = ", ".join(map(shown, titles[:4])) + (" and so on" if size > 2 else "")
        wanted = "dd, dq, qd and qq" if size == 2 else "the entries, such as Yd1q2,"
        raise ValueError(f"the titles {listed} do not name each of {wanted} once")
    other = "z" if quantity == "admittance" else "y"
    if all(re.search(rf"(?<![a-z]){other}(dut|[_( ]*[-+dqpn0-9])", _words(t)) for t in titles):
        raise ValueError(
            f'the quantity is given as "{quantity}", but a title is {shown(titles[0])}'
        )
    return [entries.index(k) for k in range(size**2)]


def frame(titles: Sequence[str], meaning: ScanFormat) -> str:
    """Titles that name d and q settle it. Those of sequences leave the frequency's frame open."""
    words = [_words(title) for title in titles]
    if sum(bool(re.search(r"(?<![a-x])(q[_,-]?[dq]|q_?[0-9])|[0-9]_?q", x)) for x in words) > 1:
        return "dq"
    sequences = all(
        _SEQUENCES.search(x) or re.search(r"[yz0-9_][pn]_?[0-9]|[0-9][pn]\b", x) for x in words
    )
    if sequences and meaning.frame in (None, "dq"):
        raise ValueError(
            f"titles such as {shown(titles[1])} are of the sequence frame, not dq; set frame to "
            '"sequence" if the frequencies are those of the dq frame, or to "stationary" if they '
            "are those of the positive-sequence perturbation"
        )
    if meaning.frame in ("sequence", "stationary") and meaning.q_axis == "lags":
        raise ValueError('sequences have no q axis that could lag; set q_axis to "leads" for them')
    return meaning.frame or "dq"


def units(titles: Sequence[str], quantity: str) -> tuple[Literal["si", "pu"] | None, list[float]]:
    """The kind of unit that the titles name, if any, and what takes each entry to its plain form.

    A unit that only some titles give holds for all.
    """
    found = []
    for title in titles:
        unit = [None, *_UNIT.finditer(_words(title))][-1]
        if unit and not unit["pu"] and not unit[quantity]:
            raise ValueError(
                f'the quantity is given as "{quantity}", but a title is {shown(title)}'
            )
        if unit and re.search(
            r"[(\[][^()\[\]]*[^ -/:->@-~][^()\[\]]*$", unit.string[: unit.start()]
        ):
            raise ValueError(f"the unit of {shown(title)} has an unknown factor; use S, mS or ohm")
        if unit and re.search("M(?i:ohm|Ω)", title):
            raise ValueError(f"{shown(title)} may be in milliohms or megohms; write mohm or ohm")
        found.append(unit and (bool(unit["pu"]), _PREFIXES[unit["prefix"]]))
    named = {unit for unit in found if unit}
    if not named:
        return None, [1.0] * len(titles)
    if len({per_unit for per_unit, _ in named}) > 1 or (len(named) > 1 and None in found):
        raise ValueError("the titles mix units; give every entry one, and all or none of them pu")
    per_unit, scale = named.pop()
    return "pu" if per_unit else "si", [unit[1] if unit else scale for unit in found]
