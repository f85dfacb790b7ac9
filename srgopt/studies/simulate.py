"""The nonlinear response to a load step at given setpoints."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from srgopt.dynamics.modal.modes import Modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.transient.simulation import LoadStep, simulate_step
from srgopt.formats.scenario import load_scenario
from srgopt.studies.common.display import Displayed
from srgopt.studies.common.given import Source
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
    """A response, the slowest mode that it shows, and the eigenvalues to compare that with."""

    scenario: Scenario
    point: OperatingPoint
    step: LoadStep
    traces: "DataFrame"
    """Indexed by `time_s`. The columns are (quantity, converter), for `p_mw`, `q_mvar`, `vm_pu`
    and `va_degree` at the converter's bus."""
    left_range: bool
    """Whether the run stopped early, because it left the small-signal range."""
    real_per_s: float | None
    """The growth rate, negative for decay, from the traces alone. None if they are too short."""
    hz: float | None
    modes: Modes
    """Of the linear model before the step."""
    assumptions: tuple[str, ...]

    @property
    def matching_mode(self) -> int | None:
        """The first of `modes.values` whose rate and frequency the traces' are within 5% of."""
        if self.real_per_s is None or self.hz is None:
            return None
        values = self.modes.values
        same_rate = abs(self.real_per_s - values.real) <= AGREEMENT * abs(values.real)
        same_hz = abs(2 * np.pi * self.hz - abs(values.imag)) <= AGREEMENT * abs(values)
        return next(iter(np.flatnonzero(same_rate & same_hz).tolist()), None)

    @property
    def exit_code(self) -> int:
        """What the command line returns for this result."""
        return 0 if self.modes.stable and not self.left_range else 4


@one_blas_thread
def simulate(
    scenario: object,
    setpoints: object,
    *,
    bus: int | None = None,
    step_mw: float | None = None,
    step_mvar: float = 0.0,
    duration_s: float | None = None,
    period: int | None = None,
    progress: Progress = quiet,
) -> Simulation:
    """Step the load at a bus, from rest at these setpoints, and follow the nonlinear equations.

    `setpoints` is a Plan, a `plan.json` or a table of name, p_mw and q_mvar. The default step is
    tiny, and is put where it excites the rightmost mode best. `period` counts from 1.
    """
    loaded = load_scenario(scenario)
    given, *others = Source(setpoints).periods(loaded, period)
    if others:
        cause = f"name the period to simulate, from 1 to {len(others) + 1}"
        raise InputError.at(loaded.source, "period", cause)
    loaded, point = given.scenario, given.solved()
    model = SmallSignalModel(loaded, point.configuration)
    run = simulate_step(
        model,
        point,
        bus=bus,
        step_mw=step_mw,
        step_mvar=step_mvar,
        duration_s=duration_s,
        progress=progress,
    )
    return Simulation(loaded, point, *run, model.assumptions)
