"""A drawn system as plain data. srgopt gets files written from it, and the judge reads it as is."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from benchmarks.soundness.equations import Converter
from tests.reference import COMMON, GFL, GFM

BASE_MVA = 100.0
"""Every per-unit value of the network is on this base."""
TIE_Z = 1e-5j
"""The judge's stand-in for a line that the file gives no impedance."""
DEFAULT_CONTROL = {"gfl": COMMON | GFL, "gfm": COMMON | GFM}


@dataclass(frozen=True)
class Bus:
    """Buses are numbered from 1 in their order. Bus 1 is the reference."""

    load: complex = 0j
    shunt: complex = 0j
    vm_pu: tuple[float, float] = (0.94, 1.06)


@dataclass(frozen=True)
class Line:
    start: int
    end: int
    z: complex
    charging: float = 0.0
    tap: complex = 1 + 0j
    capacitor_x: float = 0.0
    """The size of the reactance of a capacitor in series. Such a line has no charging."""


@dataclass(frozen=True)
class ThreeWinding:
    buses: tuple[int, int, int]
    legs: tuple[complex, complex, complex]
    """Of its star equivalent, in which one may be negative or zero."""

    def between(self, one: int, other: int) -> complex:
        return self.legs[one] + self.legs[other]


@dataclass(frozen=True)
class Source:
    """A generator. The first one of a system is the slack, and buys all that the plants export."""

    bus: int
    cost_per_mwh: float
    p_max_mw: float
    q_max_mvar: float
    z: complex | None = None
    """The impedance that the file states, or None where the rule of the ratings gives it."""
    holds_voltage: bool = True
    ends_dc_line: bool = False
    """A system may have two such sources, as its last: the from end and the to end."""
    keys: dict[str, Any] = field(default_factory=dict)
    """Further keys of its [[generator]] table."""


@dataclass(frozen=True)
class Plant:
    name: str
    bus: int
    model: str
    """"gfl" or "gfm": the equations that `control` changes."""
    rating_mva: float
    cost_per_mwh: float
    control: dict[str, Any] = field(default_factory=dict)
    given_as: str = "built-in"
    """How srgopt learns of it: "built-in", "custom" or "scan"."""
    scanned_at: tuple[tuple[float, float, float], ...] = ()
    """The (i_d, i_q, vm_pu) of its scans."""
    scan_noise: float = 0.0
    """The root mean square of their noise, as a share of each entry."""
    keys: dict[str, Any] = field(default_factory=dict)
    """Further keys of its [[converter]] table."""

    @cached_property
    def whole_control(self) -> dict[str, Any]:
        return {"model": self.model} | DEFAULT_CONTROL[self.model] | self.control

    def under(self, choice: str) -> Self:
        """With the tuning of this one of its options, or as it is for "base"."""
        options = {option["name"]: option["control"] for option in self.keys.get("option", ())}
        return self if choice == "base" else replace(self, control=self.control | options[choice])

    def equations(self, frequency_hz: float) -> Converter:
        return Converter(self.whole_control, frequency_hz)


@dataclass(frozen=True)
class System:
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    sources: tuple[Source, ...]
    plants: tuple[Plant, ...]
    transformers: tuple[ThreeWinding, ...] = ()
    frequency_hz: float = 50.0
    infinite_bus: int | None = None
    stability: dict[str, Any] = field(default_factory=dict)
    outages: tuple[int, ...] = ()
    """Places in `lines`. None of them splits the network."""
    plant_outages: tuple[str | int, ...] = ()
    """Names of plants, and places in `sources`."""
    load_scales: tuple[float, ...] = ()
    """One for each period of a horizon."""
    file_format: str = "matpower"
    tables: dict[str, Any] = field(default_factory=dict)
    """Further tables of the scenario file."""
    limit_pu: float = 0.7
    """About the active current, in all plants at once, at which stability ends."""

    def without_line(self, place: int) -> Self:
        return replace(self, lines=self.lines[:place] + self.lines[place + 1 :], outages=())

    def without_plant(self, lost: str | int) -> Self:
        """A lost source keeps its place, and neither holds a voltage nor takes a share."""
        sources = tuple(
            replace(source, holds_voltage=False, keys={}) if k == lost else source
            for k, source in enumerate(self.sources)
        )
        plants = tuple(plant for plant in self.plants if plant.name != lost)
        return replace(self, plants=plants, sources=sources, outages=(), plant_outages=())

    def with_loads(self, scales: Collection[float]) -> Self:
        """With each bus's load times its own scale."""
        pairs = zip(self.buses, scales, strict=True)
        return replace(self, buses=tuple(replace(bus, load=bus.load * k) for bus, k in pairs))

    def in_period(self, place: int, period: dict[str, Any]) -> Self:
        """With that period's loads, and its plants and sources as the result has chosen them."""
        scale = self.load_scales[place] if self.load_scales else 1.0
        choices = {row["name"]: row["choice"] for row in period["converters"]}
        plants = tuple(p.under(choices[p.name]) for p in self.plants if choices[p.name] != "off")
        sources = tuple(
            source if row["on"] else replace(source, holds_voltage=False)
            for source, row in zip(self.sources, period["generators"], strict=True)
        )
        loaded = self.with_loads([scale] * len(self.buses))
        return replace(loaded, plants=plants, sources=sources, load_scales=())
