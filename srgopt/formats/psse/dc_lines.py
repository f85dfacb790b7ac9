"""The two-terminal DC lines of a `.raw` file, each held at its schedule.

Voltages are in kV, currents in kA and resistances in ohms, so that powers are in MW.
"""

import math

from srgopt.formats.imports import CaseBuilder, DcEnd
from srgopt.formats.psse.branches import bus_at
from srgopt.formats.psse.records import Line, RawFile

_BLOCKED, _POWER = 0, 1
"""Values of MDC."""
_DC_VOLTAGE, _MW = 1, 2
"""Values of a VSC's TYPE."""
_PASSES = 20
"""Of the iteration for a VSC line's current, which gains about two digits with each."""


def add_dc_lines(case: CaseBuilder, raw: RawFile) -> None:
    """Those with thyristor bridges first, and then those with voltage-source converters."""
    for record in raw.sections["TWO-TERMINAL DC"]:
        if record[0].whole("MDC", _BLOCKED, range(3)) == _BLOCKED:
            case.add_idle_dc_line()
        else:
            _add_commutated(case, *record)
    for head, *ends in raw.sections["VSC DC LINE"]:
        if head.is_on("MDC") and all(end.whole("TYPE", None, range(3)) for end in ends):
            _add_voltage_sourced(case, head, ends)
        else:
            case.add_idle_dc_line()


def _current(head: Line, power: float, kv: float, ohms: float) -> float:
    """The I at which (kv + ohms * I) * I is this power."""
    square = kv**2 + 4 * ohms * power
    if kv <= 0 or square < 0:
        raise head.error(f"this DC line cannot carry {abs(power):g} MW at {kv:g} kV")
    return 2 * power / (kv + math.sqrt(square))


def _add_commutated(case: CaseBuilder, head: Line, rectifier: Line, inverter: Line) -> None:
    """VSCHD is held at the point that lies RCOMP from the inverter."""
    ohms, kv, compounding = (
        head.number("RDC", None),
        head.number("VSCHD", None),
        head.number("RCOMP"),
    )
    demand = head.number("SETVL", None)
    if head.whole("MDC") != _POWER:
        current = abs(demand) / 1e3
    else:
        # A positive demand is the rectifier's, and a negative one the inverter's.
        current = _current(head, abs(demand), kv, ohms * (demand > 0) - compounding)
    inverter_kv = kv - compounding * current
    sent, sent_mvar = _bridges(rectifier, inverter_kv + ohms * current, current, 1)
    received, received_mvar = _bridges(inverter, inverter_kv, current, -1)
    ends = (
        DcEnd(bus_at(case, end, "IP"), -mvar, (-mvar, -mvar))
        for end, mvar in ((rectifier, sent_mvar), (inverter, received_mvar))
    )
    _add_scheduled(case, sent, received, *ends)


def _bridges(end: Line, kv: float, current: float, sign: int) -> tuple[float, float]:
    """The MW on a converter's AC side and the Mvar that it draws, at its least firing angle.

    `sign` is 1 for a rectifier and -1 for an inverter. The taps are taken to give that angle.
    """
    count, angle = end.whole("NB", None), math.radians(end.number("ANMN", None))
    kv += sign * 2 * count * end.number("RC") * current
    drop = 3 / math.pi * count * end.number("XC", None) * current
    if kv <= drop or drop < 0 or not 0 <= angle < math.pi / 2:
        raise end.error("this converter cannot commutate at its schedule; check ANMN, XC and VSCHD")
    last = math.acos(math.cos(angle) * (kv - drop) / (kv + drop))
    if last - angle < 1e-6:
        return kv * current, kv * current * math.tan(angle)
    ratio = 2 * (last - angle) + math.sin(2 * angle) - math.sin(2 * last)
    return kv * current, kv * current * ratio / (math.cos(2 * angle) - math.cos(2 * last))


def _add_voltage_sourced(case: CaseBuilder, head: Line, ends: list[Line]) -> None:
    """One end holds the DC voltage, and the other feeds DCSET MW into its bus."""
    if sorted(end.whole("TYPE") for end in ends) != [_DC_VOLTAGE, _MW]:
        raise head.error("one converter of a VSC line must have TYPE 1, and the other TYPE 2")
    holding, feeding = sorted(ends, key=lambda end: end.whole("TYPE"))
    kv, fed, current = holding.number("DCSET", None), feeding.number("DCSET", None), 0.0
    for _ in range(_PASSES):
        current = _current(head, fed + _loss(feeding, current), kv, -head.number("RDC", None))
    taken = kv * current + _loss(holding, current)
    first, second = _vsc_end(case, holding, -taken), _vsc_end(case, feeding, fed)
    if fed >= 0:
        _add_scheduled(case, taken, fed, first, second)
    else:
        _add_scheduled(case, -fed, -taken, second, first)


def _loss(end: Line, current: float) -> float:
    """The file has kW, and kW for each ampere."""
    kw = end.number("ALOSS") + end.number("BLOSS") * 1e3 * abs(current)
    return max(kw, end.number("MINLOSS")) / 1e3


def _vsc_end(case: CaseBuilder, end: Line, p_mw: float) -> DcEnd:
    """ACSET is a voltage in MODE 1, and a power factor in MODE 2."""
    bus, setting = bus_at(case, end, "IBUS"), end.number("ACSET", 1.0)
    if end.whole("MODE", 1, range(1, 3)) == 1:
        return DcEnd(bus, 0.0, (end.number("MINQ", -9999.0), end.number("MAXQ", 9999.0)), setting)
    if not 0 < abs(setting) <= 1:
        raise end.error(f"ACSET is {setting:g}, but with MODE 2 it must be a power factor")
    mvar = p_mw * math.sqrt(1 - setting**2) / setting
    return DcEnd(bus, mvar, (mvar, mvar))


def _add_scheduled(case: CaseBuilder, sent: float, received: float, *ends: DcEnd) -> None:
    case.add_dc_line(ends[0], ends[1], sent, (sent, sent), (sent - received, 0.0))
