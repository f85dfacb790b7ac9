"""The lines, switching devices and transformers of a `.raw` file, in per unit."""

import math

from srgopt.formats.imports import CaseBuilder
from srgopt.formats.psse.records import Line, RawFile, in_layout
from srgopt.system.network import ISOLATED, PQ

_CODES = range(1, 4)
_OPEN_WINDING = {2: 2, 3: 3, 4: 1}
"""The one winding that each status of a three-winding transformer opens."""
_FIELDS_BEFORE_34 = 24
"""Of a whole branch record."""


def bus_at(case: CaseBuilder, line: Line, name: str) -> int:
    """The bus that a field names. A minus sign only marks the metered end."""
    bus = abs(line.whole(name, None))
    if case.kind(bus) is None:
        raise line.error(f"there is no bus {bus} in the case")
    return bus


def add_branches(case: CaseBuilder, raw: RawFile) -> None:
    """Rows for lines, two-winding transformers, switching devices and three-winding ones."""
    lines_in_amps, units_in_amps = (raw.header.number(key) > 0 for key in ("NXFRAT", "XFRRAT"))
    units, switches = raw.sections["TRANSFORMER"], raw.lines("SYSTEM SWITCHING DEVICE")
    _add_lines(case, raw, lines_in_amps)
    for unit in (record for record in units if len(record) == 4):
        _add_two_windings(case, unit, units_in_amps)
    for switch in switches:
        ends, z = _ends(case, switch), 1j * switch.number("X", 1e-4)
        ratings, closed = _ratings(switch), switch.is_on("STAT")
        case.add_branch(ends, z, (0, 0), (0, 0), ratings, closed, limits_current=lines_in_amps)
    case.note(len(switches), "Switching devices that became branches, after the transformers")
    first = max((line.whole("I") for line in raw.lines("BUS")), default=0) + 1
    stars = [record for record in units if len(record) == 5]
    for star, unit in enumerate(stars, first):
        _add_three_windings(case, unit, star, units_in_amps)
    case.note(
        len(stars),
        f"Three-winding transformers that became three branches and a bus, numbered from {first}",
    )
    windings = [line for unit in units for line in unit[2 : 3 if len(unit) == 4 else 5]]
    case.note(sum(line.whole("COD") != 0 for line in windings), "Tap controls held still")
    corrected = sum(line.number("TAB") != 0 for line in windings)
    case.note(corrected, "Windings whose impedance correction table is not applied")


def _ends(case: CaseBuilder, line: Line) -> tuple[int, int]:
    return bus_at(case, line, "I"), bus_at(case, line, "J")


def _ratings(line: Line) -> tuple[float, float, float]:
    return line.number("RATE1"), line.number("RATE2"), line.number("RATE3")


def _add_lines(case: CaseBuilder, raw: RawFile, in_amps: bool) -> None:
    older = 0
    for line in raw.lines("BRANCH"):
        name = line.written("NAME")
        if name.replace(".", "", 1).isdecimal() and len(line.fields) <= _FIELDS_BEFORE_34:
            line, older = in_layout(line, "BRANCH", 33), older + 1
        half = 0.5j * line.number("B")
        shunts = line.pair("GI", "BI") + half, line.pair("GJ", "BJ") + half
        z, on = complex(line.number("R"), line.number("X", None)), line.is_on("ST")
        ends, ratings = _ends(case, line), _ratings(line)
        case.add_branch(ends, z, shunts, (0, 0), ratings, on, limits_current=in_amps)
    case.note(older, "Branches with a number in place of NAME, read as in revision 33")


def _add_two_windings(case: CaseBuilder, unit: list[Line], in_amps: bool) -> None:
    head, pairs, first, second = unit
    ends = _ends(case, head)
    near, far = _ratio(case, head, first, ends[0]), _ratio(case, head, second, ends[1])
    # The impedance lies between two ratios, and the magnetising branch at the first bus.
    z, tap = _impedance(case, head, pairs, "1-2") * far**2, near / far
    shunts, ratio = (_magnetising(case, unit) * tap**2, 0j), (tap, first.number("ANG"))
    on = head.is_on("STAT")
    case.add_branch(ends, z, shunts, ratio, _ratings(first), on, limits_current=in_amps)


def _add_three_windings(case: CaseBuilder, unit: list[Line], star: int, in_amps: bool) -> None:
    head, pairs, *windings = unit
    status, buses = head.whole("STAT", 1, range(5)), [bus_at(case, head, end) for end in "IJK"]
    voltage = pairs.number("VMSTAR", 1.0), pairs.number("ANSTAR")
    case.add_bus(star, PQ if status else ISOLATED, 0.0, voltage, (0.5, 1.5))
    z12, z23, z31 = (_impedance(case, head, pairs, pair) for pair in ("1-2", "2-3", "3-1"))
    legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
    for k, (winding, bus, leg) in enumerate(zip(windings, buses, legs, strict=True), 1):
        ratio = _ratio(case, head, winding, bus), winding.number("ANG")
        shunts = _magnetising(case, unit) * ratio[0] ** 2 * (k == 1), 0j
        closed, ratings = status > 0 and k != _OPEN_WINDING.get(status), _ratings(winding)
        case.add_branch((bus, star), leg, shunts, ratio, ratings, closed, limits_current=in_amps)


def _nominal_pu(case: CaseBuilder, winding: Line, bus: int) -> float:
    """A winding's rated voltage over its bus's base."""
    rated, base = winding.number("NOMV"), case.base_kv(bus)
    return rated / base if rated > 0 and base > 0 else 1.0


def _ratio(case: CaseBuilder, head: Line, winding: Line, bus: int) -> float:
    """WINDV is in pu of the bus's base (CW 1), in kV (2), or in pu of the winding's rating (3)."""
    code, base = head.whole("CW", 1, _CODES), case.base_kv(bus)
    if code == 2 and base <= 0:
        raise winding.error(f"WINDV is in kV, but bus {bus} has no base voltage")
    ratio = winding.number("WINDV") or (base if code == 2 else 1.0)  # MATPOWER writes 0 for that.
    if ratio < 0:
        raise winding.error(f"WINDV is {ratio:g}, but must be above 0")
    return ratio / base if code == 2 else ratio * _nominal_pu(case, winding, bus) ** (code == 3)


def _own_mva(case: CaseBuilder, pairs: Line, pair: str) -> float:
    mva = pairs.number(f"SBASE{pair}", case.base_mva)
    if mva <= 0:
        raise pairs.error(f"SBASE{pair} is {mva:g}, but must be above 0")
    return mva


def _impedance(case: CaseBuilder, head: Line, pairs: Line, pair: str) -> complex:
    """R and X are on the system's base (CZ 1) or their own (2), or are watts lost and |Z| (3)."""
    code, r, x = (
        head.whole("CZ", 1, _CODES),
        pairs.number(f"R{pair}"),
        pairs.number(f"X{pair}", None),
    )
    if code == 1:
        return complex(r, x)
    mva = _own_mva(case, pairs, pair)
    if code == 3:
        r /= 1e6 * mva
        if abs(r) > abs(x):
            raise pairs.error(f"the load loss R{pair} is more than the impedance X{pair} allows")
        x = math.copysign(math.sqrt(x**2 - r**2), x)
    return complex(r, x) * case.base_mva / mva


def _magnetising(case: CaseBuilder, unit: list[Line]) -> complex:
    """MAG1 and MAG2 are G and B (CM 1), or watts lost and the exciting current (2)."""
    head, pairs, first = unit[:3]
    given = head.pair("MAG1", "MAG2")
    if head.whole("CM", 1, range(1, 3)) == 1 or not given:
        return given
    mva = _own_mva(case, pairs, "1-2")
    g = given.real / 1e6 / mva
    own = complex(g, -math.sqrt(max(given.imag**2 - g**2, 0.0)))
    return own * mva / case.base_mva / _nominal_pu(case, first, bus_at(case, head, "I")) ** 2
