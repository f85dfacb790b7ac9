"""The modes at one operating point: frequencies, damping, participation and shapes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from srgopt.dynamics.modal.spectrum import Spectrum, spectrum
from srgopt.dynamics.model import SmallSignalModel, boundary_of
from srgopt.dynamics.network.islands import require_forming_sources
from srgopt.formats.scenario import is_case, load_scenario, with_dynamics
from srgopt.powerflow.limits import violations
from srgopt.powerflow.newton import case_point, power_flow
from srgopt.powerflow.units import converter_limits
from srgopt.studies.common.display import Displayed
from srgopt.studies.common.given import Source
from srgopt.studies.common.threads import one_blas_thread
from srgopt.system.arrays import Bools
from srgopt.system.errors import InputError
from srgopt.system.point import OperatingPoint
from srgopt.system.progress import Progress, quiet
from srgopt.system.scenario import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

LISTED_BREACHES = 8
OWN_FLOW_NOTE = (
    "The point is the case's own power flow. A converter gives the P and Q of the generators that "
    "it replaces, as far as its limits allow, and the slack balances."
)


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
    if network_model is None and dynamics is not None and is_case(scenario):
        network_model = "phasor"
    settings = {
        "network_model": network_model,
        "leave_out": [leave_out] if isinstance(leave_out, str | int) else list(leave_out),
        "local_signals": local_signals,
        "ignore_limits": ignore_limits,
    }
    changes = {key: value for key, value in settings.items() if value}
    changed = dynamics is not None or changes
    loaded = with_dynamics(scenario, dynamics, changes) if changed else load_scenario(scenario)
    require_forming_sources(loaded)
    progress("Solving the power flow")
    own, point, notes = _operating_point(loaded, setpoints, period)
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


def _operating_point(
    scenario: Scenario, setpoints: object, period: int | None
) -> tuple[Scenario, OperatingPoint, tuple[str, ...]]:
    if setpoints is not None:
        given, *others = Source(setpoints).periods(scenario, period)
        if others:
            cause = f"name the period to analyse, from 1 to {len(others) + 1}"
            raise InputError.at(scenario.source, "period", cause)
        return given.scenario, given.solved(), given.notes
    last = len(scenario.horizon.times) if scenario.horizon else 1
    if period is not None and period not in range(1, last + 1):
        raise InputError.at("", "period", f"is {period}, but must be from 1 to {last}")
    scenario = replace(scenario, horizon=None) if period is None else scenario.period(period - 1)
    return scenario, _own_flow(scenario), (OWN_FLOW_NOTE,) * bool(scenario.converters)


def _own_flow(scenario: Scenario) -> OperatingPoint:
    """The case's power flow. Converters share, by rating, what the generators they replace give."""
    units, rows, size = scenario.case.generators, scenario.converter_rows, len(scenario.case.buses)
    replaced = units.in_service & ~scenario.network.generators.in_service
    ratings = scenario.ratings_mva * [plant.replaces_generators for plant in scenario.converters]
    shares = ratings / np.maximum(np.bincount(rows, ratings, size)[rows], np.finfo(float).tiny)
    p_mw, q_mvar = (
        shares * np.bincount(scenario.case.rows(units.bus), given * replaced, size)[rows]
        for given in (units.p_mw, units.q_mvar)
    )
    p_min, p_max, q_min, q_max = converter_limits(scenario)
    powers = np.clip(p_mw, p_min, p_max), np.clip(q_mvar, q_min, q_max)
    return power_flow(scenario, *powers, start=case_point(scenario))


def _breaches(model: SmallSignalModel, point: OperatingPoint) -> list[str]:
    texts = [each.text for each in violations(model.scenario, point).breaches]
    more = f"; and {len(texts) - LISTED_BREACHES} more" if len(texts) > LISTED_BREACHES else ""
    listed = "; ".join(texts[:LISTED_BREACHES]) + more
    return [f"The power flow enforces no limits, and here it breaks some: {listed}."] * bool(texts)
