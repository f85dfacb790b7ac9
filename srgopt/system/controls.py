"""Parameters of the built-in converter models, per unit on the converter's rating."""

import math
from typing import Self

from pydantic import model_validator

from srgopt.system.settings import NonNegative, Positive, Table

_OPTIONS = (
    "delay_s",
    "dc_link_s",
    "volt_var_gain",
    "frequency_gain",
    "reactive_droop",
    "virtual_r",
    "virtual_l",
)


class InnerControl(Table):
    """The filter, the transformer and the current loop, which both models share."""

    filter_l: Positive = 0.05
    filter_r: NonNegative = 0.01
    current_kp: NonNegative = 0.3
    current_ki: NonNegative = 10.0
    feedforward_s: NonNegative = 0.02
    feedforward_gain: NonNegative = 1.0
    """0 switches the voltage feed-forward off."""
    delay_s: NonNegative = 0.0
    """From the current loop's output to the voltage at the switches."""
    dc_link_s: NonNegative = 0.0
    """C·V² of the DC link over the rating. 0 is a stiff DC voltage."""
    dc_kp: NonNegative = 2.0
    dc_ki: Positive = 20.0
    droop_filter_s: NonNegative = 0.05
    """The lag on what the optional droops measure."""

    @model_validator(mode="after")
    def _has_gains(self) -> Self:
        pairs = [(f"{x}_kp", f"{x}_ki") for x in ("current", "power", "reactive", "voltage")]
        for first, second in (*pairs, ("inertia_s", "damping")):
            if getattr(self, first, None) == getattr(self, second, None) == 0:
                raise ValueError(f"{first} and {second} cannot both be 0")
        return self

    @property
    def options(self) -> list[str]:
        """The keys of the optional parts that are switched on."""
        return [key for key in _OPTIONS if getattr(self, key, 0)]


class GflControl(InnerControl):
    """`control` of a grid-following converter."""

    filter_c: NonNegative = 0.06
    transformer_l: NonNegative = 0.10
    transformer_r: NonNegative = 0.01
    power_kp: NonNegative = 0.5
    power_ki: NonNegative = 40.0
    reactive_kp: NonNegative = 0.5
    reactive_ki: NonNegative = 40.0
    pll_hz: Positive | None = None
    pll_kp: Positive | None = None
    pll_ki: NonNegative | None = None
    volt_var_gain: NonNegative = 0.0
    """The Q given for each pu that the filter's voltage is below 1."""
    frequency_gain: NonNegative = 0.0
    """The P given for each pu that the frequency is low: 20 is a droop of 5%."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.pll_kp is None) != (self.pll_ki is None):
            raise ValueError("give pll_kp and pll_ki together")
        if self.pll_hz is not None and self.pll_kp is not None:
            raise ValueError("give either pll_hz, or pll_kp and pll_ki")
        bare = self.filter_c == self.transformer_l == self.transformer_r == 0
        if not bare and 0 in (self.filter_c, self.transformer_l):
            raise ValueError(
                "filter_c and transformer_l must both be positive, or both be 0 with "
                "transformer_r = 0 for a plain L filter"
            )
        return self

    @property
    def pll_gains(self) -> tuple[float, float]:
        """The PLL's kp and ki. With no setting, those of a 10 Hz PLL."""
        if self.pll_kp is not None and self.pll_ki is not None:
            return self.pll_kp, self.pll_ki
        kp = 2 * math.pi * (self.pll_hz or 10.0)
        return kp, kp**2 / 4


class GfmControl(InnerControl):
    """`control` of a grid-forming converter."""

    filter_c: Positive = 0.06
    transformer_l: Positive = 0.15
    transformer_r: NonNegative = 0.015
    voltage_kp: NonNegative = 2.0
    voltage_ki: NonNegative = 10.0
    inertia_s: NonNegative = 2.0
    damping: NonNegative = 50.0
    reactive_droop: NonNegative = 0.0
    """The voltage given up for each pu of Q."""
    virtual_r: NonNegative = 0.0
    virtual_l: NonNegative = 0.0


CONTROLS: dict[str, type[InnerControl]] = {"gfl": GflControl, "gfm": GfmControl}
