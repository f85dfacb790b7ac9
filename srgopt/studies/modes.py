"""The modes at one operating point: frequencies, damping, participation and shapes."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from srgopt.dynamics.modal.spectrum import Spectrum, spectrum
from srgopt.dynamics.model import SmallSignalModel, boundary_of
from srgopt.powerflow.limits import violations
from srgopt.studies.common.display import Displayed
from srgopt.studies.common.operating import dynamic_scenario, operating_point
from srgopt.studies.common.threads import one_blas_thread
from srgopt.system.arrays import Bools
from srgopt.system.errors import InputError
from srgopt.system.point import OperatingPoint
from srgopt.system.progress import Progress, quiet
from srgopt.system.scenario import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

LISTED_BREACHES = 8


@dataclass(frozen=True, eq=False)
class ModalAnalysis(Displayed):
    """Every mode at one point: one for each real mode or conjugate pair, rightmost first."""

    scenario: Scenario
    point: OperatingPoint
    names: tuple[str, ...]
    """Of the connected converters, and then of the machines."""
    spectrum: Spectrum
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]

    @property
    def grows(self) -> bool:
        """Whether any mode grows. One at 0, as of a common speed with no governor, does not."""
        return bool(self.spectrum.growing.any())

    @property
    def meets_rule(self) -> Bools:
        """For each mode, whether it decays as the scenario's `[stability]` table demands."""
        return boundary_of(self.scenario).excess(self.spectrum.values) < 0

    @property
    def exit_code(self) -> int:
        """What the command line returns for this result."""
        return 4 if self.grows else 0

    @property
    def table(self) -> "DataFrame":
        """Indexed by `mode`, from 1: `real_per_s`, `hz`, `damping_ratio`, whether it is a `swing`
        mode and `meets_rule`, and the `plant` and the `state` that take most part in it."""
        return self._frame(self.rows()).drop(columns="mode")

    @property
    def participation(self) -> "DataFrame":
        """Each plant's share of each mode. The rest, to 1, is the network's."""
        return self._frame(self.spectrum.participation, self.names)

    @property
    def shapes(self) -> "DataFrame":
        """Each plant's speed in each mode, as a complex number. The largest is 1."""
        return self._frame(self.spectrum.shapes, self.names)

    def rows(self) -> list[dict[str, Any]]:
        """`table` as plain data."""
        found, shares = self.spectrum, self.spectrum.participation
        plants = shares.max(axis=1) >= 1 - shares.sum(axis=1)
        columns = {
            "real_per_s": found.values.real,
            "hz": found.values.imag / (2 * np.pi),
            "damping_ratio": found.damping_ratios,
            "mode": np.arange(len(shares)) + 1,
            "swing": found.swings,
            "meets_rule": self.meets_rule,
            "plant": np.where(plants, np.array(self.names)[shares.argmax(axis=1)], "network"),
            "state": np.where(plants, found.leading_states, ""),
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def _frame(self, data: Any, columns: tuple[str, ...] | None = None) -> "DataFrame":
        import pandas as pd

        index = pd.RangeIndex(1, len(data) + 1, name="mode")
        return pd.DataFrame(data, index=index, columns=columns)


@one_blas_thread
def modes(
    scenario: object,
    setpoints: object = None,
    *,
    dynamics: str | PathLike[str] | None = None,
    network_model: Literal["dynamic", "phasor"] | None = None,
    leave_out: Iterable[str | int] = (),
    local_signals: bool = False,
    ignore_limits: bool = False,
    period: int | None = None,
    progress: Progress = quiet,
) -> ModalAnalysis:
    """Every mode at these setpoints, or else at the case's own power flow.

    `scenario` may be a case, whose `.dyr` file is then `dynamics`, on the phasor network.
    `setpoints` is a Plan, a `plan.json` or a table of name, p_mw and q_mvar, and `period` counts
    from 1. The other arguments set the keys of the same names under `[dynamics]`.
    """
    loaded = dynamic_scenario(
        scenario,
        dynamics,
        leave_out,
        network_model=network_model,
        local_signals=local_signals,
        ignore_limits=ignore_limits,
    )
    progress("Solving the power flow")
    own, point, notes = operating_point(loaded, setpoints, period)
    model = SmallSignalModel(own, point.configuration).at(point)
    if not model.names:
        cause = "no converter or machine is connected; give dynamic data with --dynamics FILE.dyr"
        raise InputError.at(own.source, "", cause)
    coordinates = model.coordinates(point)
    notes += model.require_covered(coordinates)
    progress("Finding the modes")
    notes = (*own.case.notes, *notes, *_breaches(model, point))
    return ModalAnalysis(
        own, point, model.names, spectrum(model, coordinates), notes, model.assumptions
    )


def _breaches(model: SmallSignalModel, point: OperatingPoint) -> list[str]:
    texts = [each.text for each in violations(model.scenario, point).breaches]
    more = f"; and {len(texts) - LISTED_BREACHES} more" if len(texts) > LISTED_BREACHES else ""
    listed = "; ".join(texts[:LISTED_BREACHES]) + more
    return [f"The power flow enforces no limits, and here it breaks some: {listed}."] * bool(texts)
