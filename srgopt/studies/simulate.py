"""The nonlinear response to a load step at given setpoints."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Literal

import numpy as np

from srgopt.dynamics.modal.modes import Modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.transient.simulation import LoadStep, simulate_step
from srgopt.studies.common.display import Displayed
from srgopt.studies.common.operating import dynamic_scenario, operating_point
from srgopt.studies.common.threads import one_blas_thread
from srgopt.system.errors import InputError
from srgopt.system.point import OperatingPoint
from srgopt.system.progress import Progress, quiet
from srgopt.system.scenario import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

AGREEMENT = 0.05


@dataclass(frozen=True, eq=False)
class Simulation(Displayed):
    """A response, the mode that it shows, and the eigenvalues to compare that with."""

    scenario: Scenario
    point: OperatingPoint
    step: LoadStep
    traces: "DataFrame"
    """Indexed by `time_s`. The columns are (quantity, converter), for `p_mw`, `q_mvar`, `vm_pu`
    and `va_degree` at the converter's bus. A machine stands there as a converter does. With
    machines, and in an island, there is `frequency_hz` too."""
    left_range: bool
    """Whether the run stopped early, because it left the small-signal range."""
    real_per_s: float | None
    """The growth rate, negative for decay, from the traces alone. None if they are too short."""
    hz: float | None
    modes: Modes
    """Of the linear model before the step."""
    assumptions: tuple[str, ...]
    sought_mode: int = 0
    """The one of `modes.values` that the run was set up to show. That is the rightmost, or with
    machines the least damped."""
    limiter: str = ""
    """The limiter at which the run stopped, if it did so."""
    notes: tuple[str, ...] = ()

    @property
    def matching_mode(self) -> int | None:
        """Which of `modes.values` has the traces' rate and frequency, to 5%: the sought one, or
        else the first."""
        if self.real_per_s is None or self.hz is None:
            return None
        values = self.modes.values
        same_rate = abs(self.real_per_s - values.real) <= AGREEMENT * abs(values.real)
        same_hz = abs(2 * np.pi * self.hz - abs(values.imag)) <= AGREEMENT * abs(values)
        alike = np.flatnonzero(same_rate & same_hz).tolist()
        return self.sought_mode if self.sought_mode in alike else next(iter(alike), None)

    @property
    def exit_code(self) -> int:
        """What the command line returns for this result."""
        return 0 if self.modes.stable and not self.left_range else 4


@one_blas_thread
def simulate(
    scenario: object,
    setpoints: object = None,
    *,
    bus: int | None = None,
    step_mw: float | None = None,
    step_mvar: float = 0.0,
    duration_s: float | None = None,
    period: int | None = None,
    progress: Progress = quiet,
    dynamics: str | PathLike[str] | None = None,
    network_model: Literal["dynamic", "phasor"] | None = None,
    leave_out: Iterable[str | int] = (),
    local_signals: bool = False,
    ignore_limits: bool = False,
) -> Simulation:
    """Step the load at a bus, from rest at these setpoints, and follow the nonlinear equations.

    `setpoints` is a Plan, a `plan.json` or a table of name, p_mw and q_mvar. With dynamic data,
    the default is the case's own power flow. The default step is tiny, and is put where it excites
    the sought mode best. `period` counts from 1. The last five arguments are those of `modes`.
    """
    loaded = dynamic_scenario(
        scenario,
        dynamics,
        leave_out,
        network_model=network_model,
        local_signals=local_signals,
        ignore_limits=ignore_limits,
    )
    if setpoints is None and not loaded.machines:
        cause = "give the converters' setpoints, with --setpoints FILE"
        raise InputError.at(loaded.source, "setpoints", cause)
    loaded, point, _ = operating_point(loaded, setpoints, period)
    model = SmallSignalModel(loaded, point.configuration).at(point)
    run = simulate_step(
        model,
        point,
        bus=bus,
        step_mw=step_mw,
        step_mvar=step_mvar,
        duration_s=duration_s,
        progress=progress,
    )
    return Simulation(loaded, point, assumptions=model.assumptions, **run._asdict())
