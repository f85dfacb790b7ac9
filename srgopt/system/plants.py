"""The tables of a scenario file that describe plants."""

from typing import Annotated, Any

from pydantic import Field

from srgopt.system.settings import Name, NonNegative, Positive, Row, Table

BASE, OFF = "base", "off"
Efficiency = Annotated[float, Field(gt=0, le=1)]


class Commitment(Table):
    """Whether a plant may be switched off, and what links its periods. None is unlimited."""

    can_disconnect: bool = False
    disconnect_cost_per_hour: NonNegative = 0.0
    running_cost_per_hour: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    min_up_hours: NonNegative | None = None
    min_down_hours: NonNegative | None = None
    ramp_mw_per_hour: NonNegative | None = None
    initially_on: bool = True
    initial_p_mw: float | None = None


class Storage(Table):
    """`storage` of a converter. It ends the horizon at `final_mwh` or more, or is `cyclic`."""

    energy_mwh: Positive
    initial_mwh: NonNegative | None = None
    final_mwh: NonNegative | None = None
    """By default `initial_mwh`."""
    min_mwh: NonNegative = 0.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    cyclic: bool = False
    """Whether it ends where it starts, at a level that the plan chooses."""


class Option(Table):
    """`[[converter.option]]`: another mode or tuning that the plant offers, at a price."""

    name: Name
    model: str | None = None
    """By default the converter's own model; `control` then changes the converter's own."""
    control: dict[str, Any] = Field(default_factory=dict)
    cost_per_hour: float


class Converter(Commitment):
    """`[[converter]]`: a plant behind a converter."""

    name: Name
    bus: int
    model: str
    rating_mva: Positive
    p_min_mw: float = 0.0
    p_max_mw: float
    """The rating, unless the file says otherwise."""
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    cost_per_mwh: float
    control: dict[str, Any] = Field(default_factory=dict)
    replaces_generators: bool = True
    capability: tuple[tuple[tuple[float, float], ...], ...] = ()
    """A union of polygons with (MW, Mvar) vertices. They need not be convex."""
    option: tuple[Option, ...] = ()
    storage: Storage | None = None
    dc_line: Row | None = None
    """The case's DC line, counted from 1, whose end at this bus the converter is."""

    @property
    def choices(self) -> dict[str, float]:
        """Each state that the plant can be in, with its cost per hour."""
        extra = {BASE: 0.0} | {option.name: option.cost_per_hour for option in self.option}
        costs = {name: cost + self.running_cost_per_hour for name, cost in extra.items()}
        return costs | ({OFF: self.disconnect_cost_per_hour} if self.can_disconnect else {})

    def energy_cost(self, p_mw: float) -> float:
        """Per hour. A store's price is paid on what it gives out, so charging earns nothing."""
        return self.cost_per_mwh * (max(p_mw, 0.0) if self.storage else p_mw)

    @property
    def may_form_grid(self) -> bool:
        """Whether it has a choice that is not the built-in grid-following model."""
        return {self.model, *(option.model or self.model for option in self.option)} != {"gfl"}

    def tuning(self, choice: str = BASE) -> tuple[str, dict[str, Any]]:
        """The model and the control parameters under a choice other than "off"."""
        if choice == BASE:
            return self.model, self.control
        option = next(option for option in self.option if option.name == choice)
        if option.model in (None, self.model):
            inherited = dict(self.control)
            if any(key.startswith("pll_") for key in option.control):
                stale = ("pll_kp", "pll_ki") if "pll_hz" in option.control else ("pll_hz",)
                inherited = {key: v for key, v in inherited.items() if key not in stale}
            return self.model, inherited | option.control
        return str(option.model), option.control


class GeneratorChange(Commitment):
    """`[[generator]]`: changes to the case's generators at a bus, or to the one at `index`."""

    bus: int
    index: Row | None = None
    cost_per_mwh: float | None = None
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    holds_voltage: bool | None = None
    """By default what the case says."""
    short_circuit_mva: NonNegative | None = None
    """What each unit feeds into a fault at its bus, at 1 pu. It sets its source impedance."""
    r_over_x: NonNegative | None = None
    """Of its source impedance."""
    participation: NonNegative | None = None
    """Each unit's weight in taking up the power of a plant that is lost."""
