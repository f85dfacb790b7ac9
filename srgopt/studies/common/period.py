"""One verified operating point, with its states after outages."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from srgopt.dispatch.problem import Binding
from srgopt.dynamics.modal.modes import Modes
from srgopt.powerflow.limits import Breach
from srgopt.powerflow.outages import Obstacle
from srgopt.studies.common.tolerance import Tolerance
from srgopt.system.arrays import Floats
from srgopt.system.brief import Brief
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency

Cause = Literal["demand", "certificate", "solver"]
"""Why there is no result: the demand cannot be met within the limits, no certificate was found
(which does not mean that none exists), or a solver failed."""


@dataclass(frozen=True, eq=False)
class OutageResult:
    """The state after one outage. There is none unless its status is "solved"."""

    outage: Contingency
    status: Literal["solved", "no power flow"] | Obstacle
    point: OperatingPoint | None = None
    modes: Modes | None = None
    in_regions: bool = False
    breaches: tuple[Breach, ...] = ()
    frequency_hz: float | None = None
    """Where an island of converters alone settles."""

    @property
    def broken_limits(self) -> tuple[str, ...]:
        """The breaches in words."""
        return tuple(each.text for each in self.breaches)


@dataclass(frozen=True, eq=False)
class Baseline:
    """The point that a result is compared with: the plain optimum, or the point to correct."""

    point: OperatingPoint
    cost: float | None
    modes: Modes | None


@dataclass(frozen=True)
class NextBest:
    """The cheapest of the stored certificates that a period did not take, and its cost there."""

    envelope: int
    cost: float


@dataclass(frozen=True)
class Unplanned:
    """A period that has no dispatch, in a horizon whose other periods were planned all the same."""

    number: int
    time: str
    cause: Cause
    message: str


@dataclass(frozen=True, eq=False)
class PeriodResult(Brief):
    """One verified operating point. "Certified" and "stable" are separate facts."""

    scenario: Scenario
    """With this period's own load and availability."""
    point: OperatingPoint
    certified: bool
    """The point, and the state after each secured outage, lies in a certificate's regions, and
    the eigenvalues there agree. So do the states for every error under `[uncertainty]`."""
    stable: bool | None
    """Every mode decays as fast as demanded, after outages too. None where that was not judged:
    the scenario has no converters, or the point is beyond what a converter's scans can tell."""
    modes: Modes | None
    residual_pu: float
    breaches: tuple[Breach, ...]
    references: Mapping[str, Mapping[str, float]]
    """What each connected converter is sent, in pu on its rating."""
    outages: tuple[OutageResult, ...] = ()
    certificate: int | None = None
    """The place in `Plan.certificates` of the regions that it keeps to."""
    critical_hz: float | None = None
    """Where that certificate has the least margin."""
    cost: float | None = None
    price_per_mwh: Floats | None = None
    bindings: tuple[Binding, ...] = ()
    stored_mwh: Mapping[str, float] = field(default_factory=dict)
    before: Baseline | None = None
    time: str | None = None
    doubt: str = ""
    """Why scans leave `stable` open, although their fit has modes."""
    tolerance: Tolerance | None = None
    """The forecast errors that its certificate covers, as a whole."""
    envelope: int | None = None
    """Where it chose among stored certificates, such as an atlas: the place of its own, from 0."""
    next_best: NextBest | None = None
    number: int | None = None
    """In a horizon that was planned in blocks, its row of the profiles, from 1."""

    @property
    def broken_limits(self) -> tuple[str, ...]:
        """The breaches in words."""
        return tuple(each.text for each in self.breaches)
