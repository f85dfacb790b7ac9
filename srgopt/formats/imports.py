"""What the readers of other tools' networks share: they fill MATPOWER's tables, row by row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from srgopt.formats.matpower.dc_lines import WIDTH
from srgopt.formats.matpower.network import network_from_fields
from srgopt.system.errors import InputError
from srgopt.system.extras import optional_module
from srgopt.system.network import ISOLATED, Network

_KIND, _LOAD, _SHUNT, _BASE_KV = 1, 2, 4, 9


def reader_module(name: str, file: str) -> Any:
    return optional_module(name, "formats", "reading this kind of network", file)


class DcEnd(NamedTuple):
    """One end of a DC line, with the Q that it injects."""

    bus: int
    q_mvar: float
    q_limits_mvar: tuple[float, float]
    vm_pu: float = 1.0


@dataclass
class CaseBuilder:
    """Collects buses first, then what is connected to them."""

    source: str
    base_mva: float
    notes: list[str] = field(default_factory=list)
    _buses: dict[int, list[float]] = field(default_factory=dict)
    _branches: list[list[float]] = field(default_factory=list)
    _generators: list[list[float]] = field(default_factory=list)
    _unit_columns: list[dict[str, Any]] = field(default_factory=list)
    _branch_columns: list[dict[str, Any]] = field(default_factory=list)
    _dc_lines: list[list[float]] = field(default_factory=list)
    _end_columns: list[tuple[dict[str, Any], dict[str, Any]]] = field(default_factory=list)
    _moved_shunts: int = 0

    def add_bus(
        self,
        number: int,
        kind: int,
        base_kv: float,
        voltage: tuple[float, float],
        limits_pu: tuple[float, float],
        area: int = 1,
        zone: int = 1,
    ) -> None:
        """`voltage` is in pu and degrees, and `limits_pu` has the lower limit first."""
        if number in self._buses:
            raise InputError.at(self.source, f"bus {number}", "is listed twice")
        row = [number, kind, 0, 0, 0, 0, area, *voltage, base_kv, zone, *limits_pu[::-1]]
        self._buses[number] = row

    def kind(self, bus: int) -> int | None:
        """The type of a bus, or None if there is no such bus."""
        return int(self._buses[bus][_KIND]) if bus in self._buses else None

    def base_kv(self, bus: int) -> float:
        return self._buses[bus][_BASE_KV]

    def add_load(self, bus: int, power_mva: complex) -> None:
        self._add(bus, _LOAD, power_mva)

    def add_shunt(self, bus: int, admittance_mva: complex) -> None:
        self._add(bus, _SHUNT, admittance_mva)

    def _add(self, bus: int, column: int, value: complex) -> None:
        if bus not in self._buses:
            raise InputError.at(self.source, "", f"a load or shunt is at the unknown bus {bus}")
        self._buses[bus][column] += value.real
        self._buses[bus][column + 1] += value.imag

    def add_branch(
        self,
        ends: tuple[int, int],
        impedance_pu: complex,
        shunts_pu: tuple[complex, complex],
        ratio: tuple[float, float],
        ratings_mva: tuple[float, float, float],
        in_service: bool,
        **columns: object,
    ) -> None:
        """`ratio` is the tap, 0 for a line, and the shift. The from end's shunt is behind the tap.

        A branch keeps the capacitance that its ends share. The rest goes to the buses.
        `columns` are optional ones of `Branches`.
        """
        self._branch_columns.append(columns)
        half, tap = max(0.0, min(shunt.imag for shunt in shunts_pu)), ratio[0] or 1.0
        rest = (shunts_pu[0] - 1j * half) / tap**2, shunts_pu[1] - 1j * half
        if in_service and any(rest) and ISOLATED not in map(self.kind, ends):
            self._moved_shunts += 1
            for bus, admittance in zip(ends, rest, strict=True):
                self.add_shunt(bus, admittance * self.base_mva)
        series = impedance_pu.real, impedance_pu.imag
        self._branches.append([*ends, *series, 2 * half, *ratings_mva, *ratio, in_service])

    def add_generator(
        self,
        bus: int,
        power_mva: complex,
        vm_pu: float,
        p_limits_mw: tuple[float, float],
        q_limits_mvar: tuple[float, float],
        in_service: bool,
        **columns: object,
    ) -> None:
        """`columns` are any further ones of `Generators`."""
        self._unit_columns.append(columns)
        head = [bus, power_mva.real, power_mva.imag, *q_limits_mvar[::-1], vm_pu, 0]
        self._generators.append([*head, in_service, *p_limits_mw[::-1]])

    def add_dc_line(
        self,
        start: DcEnd,
        end: DcEnd,
        p_mw: float,
        p_limits_mw: tuple[float, float],
        losses: tuple[float, float],
        columns: tuple[dict[str, Any], dict[str, Any]] = ({}, {}),
    ) -> None:
        """P is what it takes at `start`, and `losses` are in MW and as a share of that.

        `columns` are those of `Generators` for its two ends.
        """
        setpoints = p_mw, 0, start.q_mvar, end.q_mvar, start.vm_pu, end.vm_pu
        limits = *p_limits_mw, *start.q_limits_mvar, *end.q_limits_mvar
        self._dc_lines.append([start.bus, end.bus, 1, *setpoints, *limits, *losses])
        self._end_columns.append(columns)

    def add_idle_dc_line(self) -> None:
        """One that is out of service, and only keeps the numbers of those after it."""
        self._dc_lines.append([0] * WIDTH)
        self._end_columns.append(({}, {}))

    def note(self, count: int, what: str) -> None:
        """List what the import dropped or changed, if there was any of it."""
        if count:
            self.notes.append(f"{what}: {count}.")

    def network(self) -> Network:
        self.note(
            self._moved_shunts,
            "Branches whose magnetising, loss or end shunts became bus shunts, which stay when "
            "the branch trips",
        )
        tables = {
            "bus": list(self._buses.values()),
            "gen": self._generators,
            "branch": self._branches,
            "dcline": self._dc_lines,
        }
        fields = {name: np.array(rows, dtype=float) for name, rows in tables.items()}
        network = network_from_fields(
            {"baseMVA": self.base_mva, **fields}, self.source, self.notes, ties_q=False
        )
        own = list(self._unit_columns)
        for line in network.dc_lines:
            own += self._end_columns[network.generators.dc_line[line.from_unit] - 1]
        return replace(
            network,
            generators=_with_columns(network.generators, own),
            branches=_with_columns(network.branches, self._branch_columns),
        )


def _with_columns(table: Any, rows: Sequence[Mapping[str, Any]]) -> Any:
    """The table with the values that each row gives."""
    columns: dict[str, Any] = {}
    for key in {key for row in rows for key in row}:
        old = getattr(table, key)
        new = [row.get(key, value) for row, value in zip(rows, old, strict=True)]
        columns[key] = tuple(new) if isinstance(old, tuple) else np.array(new)
    return replace(table, **columns)
