"""`[[whatif]]`: named changes to a scenario, any of which may be swept over several values."""

from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from srgopt.system.limits import MAX_SWEEP
from srgopt.system.settings import Name, NonNegative, Row, Table


class WhatIf(Table):
    """One named variant of the scenario, or a family of them.

    Values stay as they were written: what they may be depends on the scenario that they change.
    """

    name: Name
    load_scale: Any = None
    impedance_scale: Any = None
    min_decay_per_s: Any = None
    min_damping_ratio: Any = None
    load_error: Any = None
    shortfall: Any = None
    branches_out: Any = None
    generators_out: Any = None
    converters_out: Any = None
    remove_converters: Any = None
    converter: Any = None
    generator: Any = None
    add_converter: Any = None
    add_generator: Any = None


class Removals(Table):
    """What one variant takes out of service: rows of the case from 1, and converters by name."""

    branches_out: tuple[Row, ...] = ()
    generators_out: tuple[Row, ...] = ()
    converters_out: tuple[Name, ...] = ()
    """The generators that these replace stay out of service."""
    remove_converters: tuple[Name, ...] = ()
    """As if the scenario had never listed these, so the generators that they replace return."""


class NewGenerator(Table):
    """`[[whatif.add_generator]]`: a synchronous generator that the case does not have."""

    bus: int
    cost_per_mwh: float
    p_min_mw: float = 0.0
    p_max_mw: NonNegative
    q_min_mvar: float
    q_max_mvar: float


class Range(Table):
    """`{ from = 0.9, to = 1.1, step = 0.05 }`, or with `count` in place of `step`."""

    first: float = Field(alias="from")
    to: float
    step: float | None = None
    count: Annotated[int, Field(ge=2, le=MAX_SWEEP)] | None = None

    @model_validator(mode="after")
    def _finite(self) -> Self:
        if (self.step is None) == (self.count is None):
            raise ValueError("a range needs either step or count")
        if self.step == 0:
            raise ValueError("the step of a range cannot be 0")
        if self.step and abs(self.to - self.first) >= MAX_SWEEP * abs(self.step):
            raise ValueError(f"this range has more than the limit of {MAX_SWEEP:,} values")
        return self

    @property
    def values(self) -> list[float]:
        """From the first towards the last, in decimal arithmetic, so that 0.1 + 0.2 is 0.3."""
        first, last = Decimal(repr(self.first)), Decimal(repr(self.to))
        if self.count is not None:
            count, step = self.count, (last - first) / (self.count - 1)
        else:
            step = Decimal(repr(self.step)).copy_sign(last - first)
            count = int((last - first) / step) + 1
        numbers = (float(f"{first + k * step:.15g}") for k in range(count))
        return [int(x) if x.is_integer() and abs(x) < 1e15 else x for x in numbers]
