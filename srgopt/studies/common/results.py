"""What the studies return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from srgopt.certification.region import RegionSet
from srgopt.studies.common import frames
from srgopt.studies.common.display import Displayed
from srgopt.studies.common.period import Cause, PeriodResult, Unplanned
from srgopt.studies.common.tolerance import ToleranceCost
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency, Uncertainty

if TYPE_CHECKING:
    from pandas import DataFrame

Status = Literal["solved", "infeasible", "failed"]


@dataclass(frozen=True, eq=False)
class Plan(Displayed):
    """A dispatch over one or more periods, or the reason why there is none."""

    scenario: Scenario
    method: str
    status: Status
    periods: tuple[PeriodResult, ...] = ()
    certificates: tuple[RegionSet, ...] = ()
    """Those that the periods use. With the method "paper" they are regions that certify nothing."""
    cost: float | None = None
    unconstrained_cost: float | None = None
    cause: Cause | None = None
    message: str = ""
    gap: float | None = None
    """Where a time limit ended the search: the cost's relative distance from a lower bound."""
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    attainable: Uncertainty | None = field(default=None, kw_only=True)
    """Where the box of forecast errors cannot be met, the part of it that can."""
    tolerance_costs: tuple[ToleranceCost, ...] = field(default=(), kw_only=True)
    """On request, the costs of plans for other boxes."""
    unplanned: tuple[Unplanned, ...] = field(default=(), kw_only=True)
    """In a horizon that was planned in blocks, the periods that have no dispatch."""
    outages_alone: tuple[tuple[Contingency, str], ...] = field(default=(), kw_only=True)
    """Where the outages leave no dispatch, whether each can be secured by itself."""

    @property
    def certified(self) -> bool:
        whole = bool(self.periods) and not self.unplanned
        return whole and all(period.certified for period in self.periods)

    @property
    def stable(self) -> bool | None:
        verdicts = {period.stable for period in self.periods}
        return False if False in verdicts else True if verdicts == {True} else None

    @property
    def premium(self) -> float | None:
        """What stability costs, over all periods."""
        if self.cost is None or self.unconstrained_cost is None:
            return None
        return self.cost - self.unconstrained_cost

    @property
    def exit_code(self) -> int:
        """What the command line returns for this result."""
        if self.status != "solved":
            return 3 if self.status == "infeasible" else 5
        if self.unplanned:
            return 4
        if not self.scenario.has_modes:
            return 0
        return 0 if (self.stable if self.method in ("none", "paper") else self.certified) else 4

    @property
    def converters(self) -> "DataFrame":
        """Setpoints, references, curtailment and the binding limit, for each period and plant."""
        return frames.table(self.periods, frames.converter_rows)

    @property
    def generators(self) -> "DataFrame":
        return frames.table(self.periods, frames.generator_rows)

    @property
    def buses(self) -> "DataFrame":
        """Voltages and nodal prices."""
        return frames.table(self.periods, frames.bus_rows)

    @property
    def branches(self) -> "DataFrame":
        return frames.table(self.periods, frames.branch_rows)

    @property
    def bindings(self) -> "DataFrame":
        """Each limit that holds a converter back, with its price."""
        return frames.table(self.periods, frames.binding_rows)

    @property
    def modes(self) -> "DataFrame":
        """The rightmost modes."""
        return frames.table(self.periods, frames.mode_rows)

    @property
    def outages(self) -> "DataFrame":
        """The state after each outage. If they leave no dispatch, the verdict on each alone."""
        if self.outages_alone:
            from pandas import DataFrame

            return DataFrame(frames.alone_rows(self.outages_alone))
        return frames.table(self.periods, frames.outage_rows)
