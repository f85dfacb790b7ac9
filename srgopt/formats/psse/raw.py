"""PSS/E `.raw` files of revisions 32 to 35, whose records powerio parses."""

import io
import re
from collections.abc import Iterator
from typing import Any

from srgopt.formats.files import PathLike, read_text
from srgopt.formats.imports import CaseBuilder, reader_module
from srgopt.system.errors import Fault, InputError
from srgopt.system.network import ISOLATED, PQ, PV, REFERENCE, Network

_SECTIONS = (
    "SYSTEM-WIDE", "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE",
    "TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER",
    "FACTS DEVICE", "SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION",
)  # fmt: skip
# The lines of one record, and the field of its first line that is 0 when it is out of service.
_UNSUPPORTED = {
    "TWO-TERMINAL DC": (3, 1),
    "VSC DC LINE": (3, 1),
    "MULTI-TERMINAL DC": (10**9, -1),
    "FACTS DEVICE": (1, 3),
    "GNE DEVICE": (10**9, -1),
    "INDUCTION MACHINE": (1, 2),
}
_SWITCHES = "SYSTEM SWITCHING DEVICE"
_PARSED = (*_SECTIONS[1:8], "SWITCHED SHUNT")
_KINDS = {"PQ": PQ, "PV": PV, "REF": REFERENCE, "ISOLATED": ISOLATED}
_Sections = dict[str, list[tuple[int, str]]]


def read_raw(path: PathLike) -> tuple[Network, float]:
    """The network and its frequency."""
    file = str(path)
    header, sections = _split(read_text(path), file)
    if faults := list(_unsupported(sections, file)):
        raise InputError(faults)
    powerio = reader_module("powerio", file)
    try:
        module = powerio.parse(io.StringIO(_canonical(header, sections)), format="psse")
    except powerio.PowerIOError as error:
        raise InputError.at(file, "", str(error).rpartition("read error: ")[2]) from None
    net = module.value
    case = CaseBuilder(file, net.base_mva, [f"{found.message}." for found in module.diagnostics])
    _add_buses(case, net)
    _add_branches(case, net, sections)
    kinds = {bus["id"]: bus["kind"] for bus in net.buses}
    at = 9 + (len(sections) == len(_SECTIONS) and _fields(header[0])[2].startswith("35"))
    for unit, (_, line) in zip(net.generators, sections["GENERATOR"], strict=True):
        own = [*_fields(re.sub(r"['\"]\s*(\w*)\s*['\"]", r"\1", line)), *[""] * 12]
        limits = (unit["pmin"], unit["pmax"]), (unit["qmin"], unit["qmax"])
        power = complex(unit["pg"], unit["qg"])
        case.add_generator(
            unit["bus"],
            power,
            unit["vg"],
            *limits,
            unit["in_service"],
            id=own[1] or "1",
            holds_voltage=kinds.get(unit["bus"]) != "PQ",
            base_mva=unit["mbase"],
            source_r_pu=float(own[at] or 0),
            source_x_pu=float(own[at + 1] or 1),
        )
    _note_dropped(case, net, sections)
    return case.network(), net.base_frequency


def _fields(line: str) -> list[str]:
    data = re.sub(r"""'[^']*'|"[^"]*\"""", "text", line).partition("/")[0].strip()
    return re.split(r"\s*,\s*|\s+", data)


def _split(text: str, file: str) -> tuple[list[str], _Sections]:
    """The three lines of the header, and each section's lines with their numbers."""
    lines = [(k, x) for k, x in enumerate(text.split("\n"), 1) if not x.lstrip().startswith("@!")]
    start = _fields(lines[0][1]) if lines else []
    revision = start[2].removesuffix(".0") if len(start) > 2 else "not given"
    if revision not in ("32", "33", "34", "35"):
        cause = f"the revision is {revision[:20]}, but only PSS/E 32 to 35 can be read"
        raise InputError.at(file, "line 1", cause)
    if start[0] != "0":
        raise InputError.at(file, "line 1", "this file holds changes to a case, not a whole case")
    body = [(k, line) for k, line in lines[3:] if line.strip()]
    names = [x for x in _SECTIONS if int(revision) >= 34 or not x.startswith("SYSTEM")]
    if body and re.match(r"\s*[1-9]", body[0][1]) and "SYSTEM-WIDE" in names:
        names.remove("SYSTEM-WIDE")
    sections: _Sections = {name: [] for name in names}
    closed, finished = 0, False
    for number, line in body:
        if finished := line.strip().upper() == "Q":
            break
        if re.fullmatch(r"\s*0\s*(/.*)?", line):
            closed += 1
        else:
            sections[names[min(closed, len(names) - 1)]].append((number, line))
    if not finished and closed <= names.index("SWITCHED SHUNT"):
        raise InputError.at(file, "", f"the file is cut short in its {names[closed]} data")
    return [line for _, line in lines[:3]], sections


def _canonical(header: list[str], sections: _Sections) -> str:
    """PSS/E knows a section by its place, but powerio by the comment before it: write those."""
    lines, names = list(header), list(sections)
    for name, following in zip(names, [*names[1:], ""], strict=True):
        lines += [line for _, line in sections[name] if name in _PARSED]
        lines.append(f"0 / END OF {name} DATA" + (f", BEGIN {following} DATA" if following else ""))
    return "\n".join([*lines, "Q", ""])


def _unsupported(sections: _Sections, file: str) -> Iterator[Fault]:
    for name, (length, status) in _UNSUPPORTED.items():
        for number, line in sections[name][::length]:
            if _fields(line)[status : status + 1] != ["0"]:
                cause = (
                    f"{name} data is not supported; remove this record, and model the device as "
                    "a [[converter]], a load or a shunt"
                )
                yield Fault(file, f"line {number}", cause)


def _add_buses(case: CaseBuilder, net: Any) -> None:
    for bus in net.buses:
        voltage, limits = (bus["vm"], bus["va"]), (bus["vmin"], bus["vmax"])
        kind, region = _KINDS[bus["kind"]], (bus["area"], bus["zone"])
        case.add_bus(bus["id"], kind, bus["base_kv"], voltage, limits, *region)
    for load in net.loads:
        case.add_load(load["bus"], complex(load["p"], load["q"]) * load["in_service"])
    for shunt in net.shunts:
        case.add_shunt(shunt["bus"], complex(shunt["g"], shunt["b"]) * shunt["in_service"])


def _add_branches(case: CaseBuilder, net: Any, sections: _Sections) -> None:
    for b in net.branches:
        shunts = complex(b["g_fr"], b["b_fr"]), complex(b["g_to"], b["b_to"])
        ends, ratio = (b["from_id"], b["to_id"]), (b["tap"], b["shift"])
        case.add_branch(ends, complex(b["r"], b["x"]), shunts, ratio, _ratings(b), b["in_service"])
    for switch, (_, line) in zip(net.switches, sections.get(_SWITCHES, ()), strict=True):
        ends, x_pu = (
            (switch["from_id"], switch["to_id"]),
            float("".join(_fields(line)[3:4]) or 1e-4),
        )
        rating = switch["thermal_rating"] or 0.0, 0.0, 0.0
        case.add_branch(ends, 1j * x_pu, (0, 0), (1, 0), rating, switch["closed"])
    case.note(len(net.switches), "Switching devices that became branches, after the transformers")
    open_windings = _open_windings(sections)
    first = max((bus["id"] for bus in net.buses), default=0) + 1
    for star, unit in enumerate(net.transformers_3w, first):
        on, voltage = unit["in_service"], (unit["star_vm"], unit["star_va"])
        case.add_bus(star, PQ if on else ISOLATED, 0.0, voltage, (0.5, 1.5))
        case.add_shunt(star, complex(unit["mag_g"], unit["mag_b"]) * net.base_mva * on)
        z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in unit["z"])
        legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
        for k, (winding, leg) in enumerate(zip(unit["windings"], legs, strict=True), 1):
            ratio = winding["tap"], winding["shift"]
            closed = on and k != open_windings[star - first]
            case.add_branch((winding["bus"], star), leg, (0, 0), ratio, _ratings(winding), closed)
    case.note(
        len(net.transformers_3w),
        f"Three-winding transformers that became three branches and a bus, numbered from {first}",
    )


def _ratings(part: Any) -> tuple[float, float, float]:
    return part["rate_a"], part["rate_b"], part["rate_c"]


def _open_windings(sections: _Sections) -> list[int | None]:
    """For each three-winding transformer, the one winding that its status opens, if any."""
    windings, position, lines = [], 0, sections["TRANSFORMER"]
    while position < len(lines):
        fields = _fields(lines[position][1])
        has_third = "".join(fields[2:3]) not in ("", "0")
        if has_third:
            windings.append({"2": 2, "3": 3, "4": 1}.get("".join(fields[11:12])))
        position += 4 + has_third
    return windings


def _note_dropped(case: CaseBuilder, net: Any, sections: _Sections) -> None:
    def is_set(text: str) -> bool:
        return bool(re.search("[1-9]", text))

    dependent = sum(any(map(is_set, _fields(line)[7:11])) for _, line in sections["LOAD"])
    case.note(dependent, "Voltage-dependent loads taken as constant power, at 1 pu")
    case.note(len(sections["SWITCHED SHUNT"]), "Switched shunts held at their present value")
    case.note(sum(b["control"] is not None for b in net.branches), "Tap controls held still")
    remote = sum(unit["regulated_bus"] not in (None, unit["bus"]) for unit in net.generators)
    case.note(remote, "Generators whose control of a remote bus is dropped")
    for name, lines in sections.items():
        case.note(len(lines) * (name not in _PARSED), f"Lines of {name} data that are not used")
