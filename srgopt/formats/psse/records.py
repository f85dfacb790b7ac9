"""The text of a PSS/E `.raw` file as records with named fields, for revisions 29 to 35."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from srgopt.system.errors import InputError
from srgopt.system.limits import MAX_RAW_LINES, check_size

REVISIONS = range(29, 36)
_FIELD = re.compile(
    # A quote ends a name only before a separator, since names hold apostrophes.
    r"""\s*(?:('(?:[^']|'(?![\s,/]|$))*'|"[^"]*"|[^\s,/'"]+)\s*,?|(,)|(.))"""
)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_BARE_ZERO = re.compile(r"0\s*,?\s*(/|$)")
_NAMED_REVISION = re.compile(r"PSS\S{0,4}E[- ](\d\d)\b", re.IGNORECASE)
_SIGNPOST = re.compile(r"END OF ([A-Z -]{1,40}) DATA, ?BEGIN ([A-Z -]{1,40}) DATA")

# For each section, from each revision on, the leading fields of each line of a record.
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT - PT PB"
_WIND = "- " * 8 + "WMOD WPF"
_UNIT = "I J K - CW CZ CM MAG1 MAG2 - - STAT"
_PAIRS = "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"
_WINDING = "WINDV NOMV ANG RATE1 RATE2 RATE3"
_BRIDGES = "IP NB - ANMN RC XC"
_VSC = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS - - - MAXQ MINQ"
_LAYOUTS: dict[str, dict[int, tuple[str, ...]]] = {
    "BUS": {
        29: ("I - BASKV IDE GL BL AREA ZONE VM VA",),
        31: ("I - BASKV IDE AREA ZONE - VM VA NVHI NVLO",),
    },
    "LOAD": {
        29: ("I - STATUS - - PL QL IP IQ YP YQ",),
        34: ("I - STATUS - - PL QL IP IQ YP YQ - - - DGENP DGENQ DGENF",),
    },
    "FIXED SHUNT": {31: ("I - STATUS GL BL",)},
    "GENERATOR": {
        29: (f"I ID PG QG QT QB VS IREG {_MACHINE} {_WIND}",),
        35: (f"I ID PG QG QT QB VS IREG - {_MACHINE} - {_WIND}",),
    },
    "BRANCH": {
        29: ("I J - R X B RATE1 RATE2 RATE3 GI BI GJ BJ ST",),
        34: ("I J - R X B NAME RATE1 RATE2 RATE3 " + "- " * 9 + "GI BI GJ BJ ST",),
    },
    "SYSTEM SWITCHING DEVICE": {34: ("I J - X RATE1 RATE2 RATE3 " + "- " * 9 + "STAT",)},
    "TRANSFORMER": {
        29: (_UNIT, _PAIRS, *[f"{_WINDING} COD - - - - - - TAB"] * 3),
        34: (_UNIT, _PAIRS, *[f"{_WINDING} {'- ' * 9} COD - - - - - - TAB"] * 3),
        35: (_UNIT, _PAIRS, *[f"{_WINDING} {'- ' * 9} COD - - - - - - - TAB"] * 3),
    },
    "TWO-TERMINAL DC": {29: ("- MDC RDC SETVL VSCHD - RCOMP", _BRIDGES, _BRIDGES)},
    "VSC DC LINE": {29: ("- MDC RDC", _VSC, _VSC)},
    "FACTS DEVICE": {29: ("- - - MODE",)},
    "SWITCHED SHUNT": {
        29: ("I - - - - - BINIT",),
        30: ("I - - - - - - BINIT",),
        32: ("I - - STAT - - - - - BINIT",),
        35: ("I - - - STAT - - - - - - BINIT",),
    },
    "INDUCTION MACHINE": {33: ("I - STAT",)},
}
_SECTIONS = (
    "SYSTEM-WIDE", "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE",
    "TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER",
    "FACTS DEVICE", "SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION",
)  # fmt: skip


@dataclass(slots=True)
class Line:
    """One line of a record. A field that is empty or left off takes the default asked for."""

    file: str
    position: int
    fields: list[str]
    places: Mapping[str, int]

    def error(self, cause: str) -> InputError:
        return InputError.at(self.file, f"line {self.position}", cause)

    def written(self, name: str) -> str:
        """The field as it stands, with its quotes."""
        place = self.places.get(name, len(self.fields))
        return self.fields[place] if place < len(self.fields) else ""

    def text(self, name: str) -> str:
        return self.written(name).strip("'\"").strip()

    def number(self, name: str, default: float | None = 0.0) -> float:
        """With a default of None, the format demands the field."""
        text = self.text(name)
        if not text and default is not None:
            return default
        if not text:
            raise self.error(f"{name} is missing, and has no default")
        value = float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan
        if not abs(value) < 1e30:
            raise self.error(f'{name} is "{text[:40]}", which is not a number of a usable size')
        return value

    def whole(self, name: str, default: int | None = 0, among: range | None = None) -> int:
        value = self.number(name, default)
        if value != int(value) or abs(value) > 2**31:
            raise self.error(f"{name} is {value:g}, but must be a whole number below 2^31")
        if among is not None and int(value) not in among:
            raise self.error(f"{name} is {value:g}, but must be from {among[0]} to {among[-1]}")
        return int(value)

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def is_on(self, name: str) -> bool:
        return self.whole(name, 1) > 0


@dataclass(frozen=True)
class RawFile:
    header: Line
    revision: int
    sections: Mapping[str, list[list[Line]]]
    """Each section's records. In one whose layout is not needed, each line is a record."""

    def lines(self, section: str) -> list[Line]:
        """The first line of each record."""
        return [record[0] for record in self.sections.get(section, ())]


def parse(text: str, file: str) -> RawFile:
    """The records of a whole case. A section is known by its place in the file."""
    check_size(text.count("\n"), MAX_RAW_LINES, "lines", file)
    lines = [(k, line.strip()) for k, line in enumerate(text.split("\n"), 1)]
    lines = [(k, line) for k, line in lines if not line.startswith("@!")]
    start = next((k for k, (_, line) in enumerate(lines) if line), None)
    if start is None:
        raise InputError.at(file, "", "the file is empty")
    header = _line(file, *lines[start], "IC SBASE REV XFRRAT NXFRAT BASFRQ")
    revision = _revision(header, lines[start][1])
    body = [(k, line) for k, line in lines[start + 3 :] if line and not line.startswith("/")]
    names = _order(revision)
    if revision < 34 or (body and re.match(r"[1-9]", body[0][1])):
        names.remove("SYSTEM-WIDE")
    sections: dict[str, list[list[Line]]] = {name: [] for name in names}
    at, rest = 0, iter(body)
    for position, line in rest:
        if re.fullmatch(r"Q\s*(/.*)?", line, re.IGNORECASE):
            return RawFile(header, revision, sections)
        name = names[min(at, len(names) - 1)]
        if _BARE_ZERO.match(line) or (name in _LAYOUTS and re.match(r"0[\s,]", line)):
            at = _following(names, at, line)
        elif name in _LAYOUTS:
            sections[name].append(_record(file, name, revision, (position, line), rest))
        else:
            sections[name].append([Line(file, position, [], {})])
    if at <= max(names.index("SWITCHED SHUNT"), names.index("FACTS DEVICE")):
        raise InputError.at(file, "", f"the file is cut short in its {names[at]} data")
    return RawFile(header, revision, sections)


def in_layout(line: Line, section: str, revision: int) -> Line:
    """The same fields, under the names that another revision gives them."""
    return Line(line.file, line.position, line.fields, _places(_layout(section, revision)[0]))


def _revision(header: Line, text: str) -> int:
    if header.text("IC") == "1":
        raise header.error("this file holds changes to a case, not a whole case")
    if header.text("IC") not in ("0", ""):
        raise header.error("a raw file starts with its case's data, such as 0, 100.0, 33")
    named = _NAMED_REVISION.search(text)
    revision = header.whole("REV", int(named[1]) if named else 0)
    known = f"PSS/E {REVISIONS[0]} to {REVISIONS[-1]} can be read"
    if not revision:
        raise header.error(f"the revision is not given; write it as the third field ({known})")
    if revision not in REVISIONS:
        raise header.error(f"the revision is {revision}, but only {known}")
    return revision


def _order(revision: int) -> list[str]:
    names = list(_SECTIONS)
    if revision < 34:
        names.remove("SYSTEM SWITCHING DEVICE")
    if revision < 31:
        names.remove("FIXED SHUNT")
        names.remove("SWITCHED SHUNT")
        names.insert(names.index("IMPEDANCE CORRECTION"), "SWITCHED SHUNT")
    return names


def _following(names: list[str], at: int, line: str) -> int:
    """The next section. Some programs leave out empty ones, and say so in the comment."""
    said = _SIGNPOST.search(line.upper())
    if said and names[at : at + 1] == [said[1]] and said[2] in names[at + 1 :]:
        return names.index(said[2])
    return at + 1


def _record(
    file: str, section: str, revision: int, first: tuple[int, str], rest: Iterator[tuple[int, str]]
) -> list[Line]:
    head, *others = _layout(section, revision)
    record = [_line(file, *first, head)]
    if section == "TRANSFORMER" and not record[0].whole("K"):
        others.pop()
    for layout in others:
        line = next(rest, None)
        if line is None or line[1].upper() == "Q" or "END OF" in line[1].upper():
            raise record[0].error(f"this record of {section} data is cut short")
        record.append(_line(file, *line, layout))
    return record


@cache
def _layout(section: str, revision: int) -> tuple[str, ...]:
    layouts = _LAYOUTS[section]
    return layouts[max((first for first in layouts if first <= revision), default=min(layouts))]


@cache
def _places(layout: str) -> dict[str, int]:
    return {name: place for place, name in enumerate(layout.split())}


def _line(file: str, position: int, text: str, layout: str) -> Line:
    """Commas or blanks part the fields, and a slash starts a comment."""
    line = Line(file, position, [], _places(layout))
    for found in _FIELD.finditer(text):
        if found[3] == "/":
            break
        if found[3]:
            raise line.error("a quote is not closed")
        line.fields.append(found[1] or "")
    return line
