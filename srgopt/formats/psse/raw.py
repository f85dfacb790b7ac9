"""The network in a PSS/E `.raw` file."""

import math
from collections.abc import Iterator
from typing import Any

from srgopt.formats.files import PathLike, read_text
from srgopt.formats.imports import CaseBuilder
from srgopt.formats.psse.branches import add_branches, bus_at
from srgopt.formats.psse.dc_lines import add_dc_lines
from srgopt.formats.psse.records import Line, RawFile, parse
from srgopt.system.errors import Fault, InputError
from srgopt.system.network import ISOLATED, PQ, CapabilityLine, Network

_NO_LIMIT = 9999.0
"""The format's default for a machine's limits."""
_UNUSED = (
    "SYSTEM-WIDE", "AREA", "IMPEDANCE CORRECTION", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "INDUCTION MACHINE", "SUBSTATION",
)  # fmt: skip
_RANGE_FROM_FACTOR, _FIXED_FACTOR, _FIXED_Q = 2, 3, 4
"""Values of WMOD."""


def read_raw(path: PathLike) -> tuple[Network, float | None]:
    """The network, and its frequency if the file gives one."""
    file = str(path)
    raw = parse(read_text(path), file)
    if faults := list(_unsupported(raw)):
        raise InputError(faults)
    base_mva, hz = raw.header.number("SBASE", 100.0), raw.header.number("BASFRQ")
    if base_mva <= 0 or hz < 0:
        raise raw.header.error("SBASE must be above 0, and BASFRQ cannot be negative")
    case = CaseBuilder(file, base_mva)
    _add_buses(case, raw)
    _add_loads_and_shunts(case, raw)
    try:
        _add_machines(case, raw)
        add_branches(case, raw)
        add_dc_lines(case, raw)
    except ArithmeticError:
        cause = "a ratio, a base or an impedance is too large or too small to convert"
        raise InputError.at(file, "", cause) from None
    for name in _UNUSED:
        case.note(len(raw.lines(name)), f"Lines of {name} data that are not used")
    return case.network(), hz or None


def _unsupported(raw: RawFile) -> Iterator[Fault]:
    in_service = {
        "MULTI-TERMINAL DC": raw.lines("MULTI-TERMINAL DC")[:1],
        "FACTS DEVICE": [line for line in raw.lines("FACTS DEVICE") if line.is_on("MODE")],
        "GNE DEVICE": raw.lines("GNE DEVICE")[:1],
        "INDUCTION MACHINE": [x for x in raw.lines("INDUCTION MACHINE") if x.is_on("STAT")],
    }
    for name, lines in in_service.items():
        cause = (
            f"{name} data is not supported; remove this record, and model the device as a "
            "[[converter]], a load or a shunt"
        )
        yield from (Fault(line.file, f"line {line.position}", cause) for line in lines)


def _add_buses(case: CaseBuilder, raw: RawFile) -> None:
    for bus in raw.lines("BUS"):
        number, kind = bus.whole("I", None), bus.whole("IDE", PQ, range(PQ, ISOLATED + 1))
        if number < 0:
            raise bus.error(f"the bus number is {number}, but must be above 0")
        voltage = bus.number("VM", 1.0), bus.number("VA")
        limits = bus.number("NVLO", 0.9), bus.number("NVHI", 1.1)
        region = bus.whole("AREA", 1), bus.whole("ZONE", 1)
        case.add_bus(number, kind, bus.number("BASKV"), voltage, limits, *region)
        case.add_shunt(number, bus.pair("GL", "BL"))
    unlimited = sum(not bus.text("NVHI") for bus in raw.lines("BUS"))
    case.note(unlimited, "Buses with no voltage limits, given 0.9 to 1.1 pu")


def _add_loads_and_shunts(case: CaseBuilder, raw: RawFile) -> None:
    dependent = 0
    for load in raw.lines("LOAD"):
        # YQ is a susceptance, so it is negative for an inductive load.
        parts = load.pair("IP", "IQ"), load.pair("YP", "YQ").conjugate()
        embedded = load.pair("DGENP", "DGENQ") * (load.whole("DGENF") > 0)
        power = load.pair("PL", "QL") + sum(parts) - embedded
        case.add_load(bus_at(case, load, "I"), power * load.is_on("STATUS"))
        dependent += any(parts)
    for shunt in raw.lines("FIXED SHUNT"):
        case.add_shunt(bus_at(case, shunt, "I"), shunt.pair("GL", "BL") * shunt.is_on("STATUS"))
    for shunt in raw.lines("SWITCHED SHUNT"):
        case.add_shunt(bus_at(case, shunt, "I"), 1j * shunt.number("BINIT") * shunt.is_on("STAT"))
    case.note(dependent, "Voltage-dependent loads taken as constant power, at 1 pu")
    case.note(len(raw.lines("SWITCHED SHUNT")), "Switched shunts held at their present value")


def _add_machines(case: CaseBuilder, raw: RawFile) -> None:
    ignored = remote = stepped_up = wind = 0
    for unit in raw.lines("GENERATOR"):
        bus, on = bus_at(case, unit, "I"), unit.is_on("STAT")
        if on and case.kind(bus) == PQ:
            on, ignored = False, ignored + 1
        p_limits = unit.number("PB", -_NO_LIMIT), unit.number("PT", _NO_LIMIT)
        power, q_limits, columns = _reactive(unit, p_limits)
        columns |= {"id": unit.text("ID") or "1", **_source(unit, case.base_mva)}
        case.add_generator(bus, power, unit.number("VS", 1.0), p_limits, q_limits, on, **columns)
        remote += unit.whole("IREG") not in (0, bus)
        stepped_up += bool(unit.pair("RT", "XT"))
        wind += unit.whole("WMOD") in (_RANGE_FROM_FACTOR, _FIXED_FACTOR)
    case.note(ignored, "Machines taken out of service, as PSS/E does, since their bus has type 1")
    case.note(remote, "Generators whose control of a remote bus is dropped")
    case.note(
        stepped_up,
        "Machines whose own step-up transformer (RT, XT, GTAP) is in series with their source "
        "impedance, and is left out of the power flow",
    )
    case.note(wind, "Machines whose Q follows their P by WMOD and WPF, in place of QT and QB")


def _reactive(
    unit: Line, p_limits: tuple[float, float]
) -> tuple[complex, tuple[float, float], dict[str, Any]]:
    """A machine's power, its limits of Q, and the columns that its mode of control sets."""
    power, mode = unit.pair("PG", "QG"), unit.whole("WMOD", 0, range(_FIXED_Q + 1))
    if mode == _FIXED_Q:
        return power, (power.imag, power.imag), {"holds_voltage": False}
    if mode not in (_RANGE_FROM_FACTOR, _FIXED_FACTOR):
        return power, (unit.number("QB", -_NO_LIMIT), unit.number("QT", _NO_LIMIT)), {}
    factor = unit.number("WPF", 1.0)
    if not 0 < abs(factor) <= 1:
        raise unit.error(f"WPF is {factor:g}, but with WMOD {mode} it must be a power factor")
    slope = math.sqrt(1 - factor**2) / factor
    # Where the limit of P is a placeholder, so must be that of Q.
    most = abs(slope) * p_limits[1] if p_limits[1] < _NO_LIMIT or not slope else math.inf
    most = max(most, abs(slope * power.real))
    if mode == _FIXED_FACTOR:
        columns = {"holds_voltage": False, "capability": (CapabilityLine(slope, 0.0, 0.0),)}
        return complex(power.real, slope * power.real), (-math.inf, math.inf), columns
    slope = math.copysign(slope, power.real or 1.0)
    wedge = CapabilityLine(slope, high_mvar=0.0), CapabilityLine(-slope, low_mvar=0.0)
    return power, (-most, most), {"capability": wedge if slope else ()}


def _source(unit: Line, system_mva: float) -> dict[str, Any]:
    """MBASE and the impedance on it. A ZX that is left out, or is 0, is no data."""
    base_mva, z = unit.number("MBASE", system_mva), unit.pair("ZR", "ZX")
    columns = {"base_mva": base_mva if base_mva > 0 else math.nan}
    if z.imag <= 0:
        return columns
    if step_up := unit.pair("RT", "XT"):
        z = (z + step_up) * (unit.number("GTAP", 1.0) or 1.0) ** 2
    return columns | {"source_r_pu": z.real, "source_x_pu": z.imag}
