"""What a batch of what-ifs returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from srgopt.studies.batch.job import Outcome
from srgopt.studies.common.display import Displayed
from srgopt.system.scenario import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

SUMMARY_FILES = ("summary.csv", "comparison.png", "report.html")
"""They stand beside the cases' folders, so no folder may take one of these names."""


@dataclass(frozen=True, eq=False, kw_only=True)
class WhatIfResult(Outcome):
    """One row of a comparison. With no dispatch, `plan.message` says why."""

    name: str
    folder: str
    """The name as a folder's: harmless, and distinct from all the others'."""
    whatif: str = ""
    """The name of its `[[whatif]]`. Empty for the base."""
    changes: str = ""
    swept: Mapping[str, object] = field(default_factory=dict)
    resumed: bool = False
    """It was finished by an earlier run."""


@dataclass(frozen=True, eq=False)
class Comparison(Displayed):
    """The base and each what-if, in the order in which they were listed."""

    scenario: Scenario
    base: WhatIfResult
    cases: tuple[WhatIfResult, ...]

    def __getitem__(self, name: str) -> WhatIfResult:
        for case in (*self.cases, self.base):
            if case.name == name:
                return case
        raise KeyError(name)

    @property
    def exit_code(self) -> int:
        """What the command line returns. That a case is infeasible or invalid is an answer."""
        rows = (self.base, *self.cases)
        codes = {row.plan.exit_code for row in rows if row.plan.periods}
        answered = all(row.answered for row in rows)
        if not codes:
            return 3 if answered else 5
        return 0 if answered and codes == {0} else 4

    @property
    def summary(self) -> "DataFrame":
        """One row for each case, the base first: the content of summary.csv."""
        from pandas import DataFrame

        return DataFrame(summary_rows(self))


def summary_rows(comparison: Comparison) -> list[dict[str, Any]]:
    return [_row(case, comparison.base.plan.cost) for case in (comparison.base, *comparison.cases)]


def _row(case: WhatIfResult, base_cost: float | None) -> dict[str, Any]:
    plan, periods = case.plan, case.plan.periods
    change = None if plan.cost is None or base_cost is None else plan.cost - base_cost
    modes = [x.modes for x in periods] + [after.modes for x in periods for after in x.outages]
    rightmost = (each.rightmost for each in modes if each and each.rightmost)
    mode = max(rightmost, key=lambda mode: mode.real_per_s, default=None)
    ratios = [each.least_damped.damping_ratio for each in modes if each and each.least_damped]
    converter_mw = sum(float(period.point.converter_p_mw.sum()) for period in periods)
    load_mw = sum(float(period.scenario.network.buses.load_mw.sum()) for period in periods)
    return {
        "name": case.name,
        "status": plan.status,
        "certified": plan.certified,
        "stable": plan.stable,
        "cost": plan.cost,
        "cost_change": change,
        "cost_change_percent": 100 * change / abs(base_cost)
        if change is not None and base_cost
        else None,
        "unconstrained_cost": plan.unconstrained_cost,
        "premium": plan.premium,
        "real_per_s": mode and mode.real_per_s,
        "hz": mode and mode.hz,
        "load_mw": load_mw / len(periods) if periods else None,
        "converter_mw": converter_mw / len(periods) if periods else None,
        "gap": plan.gap,
        "regions": case.regions,
        "reason": case.reason,
        "cause": case.cause,
        "message": plan.message,
        "whatif": case.whatif,
        "changes": case.changes,
        "folder": case.folder,
        "seconds": case.seconds,
        "least_damping_ratio": min(ratios, default=None),
    } | dict(case.swept)
