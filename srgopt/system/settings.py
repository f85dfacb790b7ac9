"""The tables of a scenario file that apply to the whole system."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Row = Annotated[int, Field(ge=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Table(BaseModel):
    """A frozen table that refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class NetworkSettings(Table):
    """`[network]`: the case and the changes to it."""

    case: str
    frequency_hz: Positive
    dynamics: Annotated[str, Field(min_length=1)] | None = None
    """A `.dyr` file with the generators' dynamic data."""
    infinite_bus: int | None = None
    load_scale: NonNegative = 1.0
    impedance_scale: Positive = 1.0
    """Scales every branch's series impedance: above 1 the grid is weaker."""
    branches_out: tuple[Row, ...] = ()


class DynamicsSettings(Table):
    """`[dynamics]`: what the dynamic models assume beyond the power-flow data."""

    min_r_over_x: NonNegative = 0.02
    generator_x_pu: Positive = 0.2
    generator_r_over_x: NonNegative = 0.05
    load_model: Literal["impedance", "current"] = "impedance"
    bus_capacitance_pu: NonNegative = 0.0
    network_model: Literal["dynamic", "phasor"] = "dynamic"
    leave_out: tuple[str | int, ...] = ()
    """Records of the `.dyr` file to do without: models, buses, "unknown" or "unmatched"."""
    local_signals: bool = False
    """Lets a control whose record measures elsewhere do so at its own terminals."""
    ignore_limits: bool = False
    """Lets a machine's control rest beyond a limit, as if that were wider."""


class StabilitySettings(Table):
    """`[stability]`: what "stable" demands, and the room that setpoints keep."""

    min_decay_per_s: NonNegative = 0.5
    min_damping_ratio: float = 0.0
    """As a share, for the modes up to `damping_up_to_hz`."""
    damping_up_to_hz: Annotated[float, Field(gt=0, le=10_000)] | None = None
    """By default 0.8 times the nominal frequency."""
    clearance_current_pu: Annotated[float, Field(ge=0, le=0.5)] = 0.01
    clearance_voltage_pu: Annotated[float, Field(ge=0, le=0.1)] = 0.003
    clearance_degree: Annotated[float, Field(ge=0, le=20)] = 0.25
    clearance_after_outages: bool = True
    """Whether the state after an outage keeps the clearance too."""
    angles: Literal["auto", "all"] = "auto"
    """"all" gives regions that hold for all bus angles; "auto" uses windows where they pay."""
    all_branch_outages: bool = False
    all_plant_outages: bool = False
    outage_rating: Literal["A", "B", "C"] = "B"
    """The rating that a branch keeps to after an outage. Where the case has none, it is A."""

    @field_validator("min_damping_ratio")
    @classmethod
    def _ratio(cls, value: float) -> float:
        if not 0 <= value < 1:
            hint = f": for {value:g}%, write {value / 100:g}" if 1 <= value < 100 else ""
            raise ValueError(f"must be a share from 0 to below 1, but is {value:g}{hint}")
        return value


class Uncertainty(Table):
    """`[uncertainty]`: the box of forecast errors, as shares."""

    load: float = 0.0
    """Each bus's load is off by up to this, in P and Q alike, independently of the others."""
    shortfall: float = 0.0
    """Each grid-following plant's power reference falls short by up to this."""

    @field_validator("load", "shortfall")
    @classmethod
    def _share(cls, value: float) -> float:
        if not 0 <= value <= 1:
            hint = f": for {value:g}%, write {value / 100:g}" if 1 < value <= 100 else ""
            raise ValueError(f"must be a share from 0 to 1, but is {value:g}{hint}")
        return value

    def __bool__(self) -> bool:
        """Whether the box holds any error at all."""
        return bool(self.load or self.shortfall)

    def scaled(self, share: float) -> "Uncertainty":
        return Uncertainty(load=share * self.load, shortfall=share * self.shortfall)

    def __str__(self) -> str:
        return f"{100 * self.load:.3g}% of load and {100 * self.shortfall:.3g}% of shortfall"


class PaperSettings(Table):
    """`[paper]`: the choices that `--method paper` leaves to the user."""

    form: Literal["theorem", "signs"] = "signs"
    band_hz: tuple[Positive, Positive] = (0.01, 1000.0)
    tau: tuple[NonNegative, Positive] = (0.0, 1.0)


class Contingency(Table):
    """`[[contingency]]`: the loss of one branch or generator, by its row, or of one converter."""

    name: Name
    branch: Row | None = None
    generator: Row | None = None
    converter: Name | None = None

    @property
    def element(self) -> tuple[int | None, int | None, str | None]:
        """What is lost, whatever the outage is called."""
        return self.branch, self.generator, self.converter


class HorizonSettings(Table):
    """`[horizon]`: where the profiles are, and how long a period is."""

    profiles: str
    period_hours: Positive | None = None
    """By default the spacing of the profile's times, or one hour if they are plain numbers."""
