"""What a report says of damping ratios."""

from collections.abc import Sequence

from srgopt.dynamics.modal.modes import Mode
from srgopt.report.document import Block, Fact, Text, Tone
from srgopt.studies.common.results import PeriodResult

USUAL_RATIO = 0.03
"""The least damping ratio that planners usually accept."""
LEAST_SHARE, MOST_PLANTS = 0.05, 3
"""Which plants are named as taking part in a mode."""


def plants_in(mode: Mode) -> str:
    """The plants that take most part in a mode, with their shares."""
    shares = [item for item in mode.participation.items() if item[1] >= LEAST_SHARE]
    return ", ".join(f"{name} {share:.0%}" for name, share in shares[:MOST_PLANTS]) or "the network"


def facts(periods: Sequence[PeriodResult]) -> list[Fact]:
    """The least damped mode of all periods and outages, if there is one."""
    mode, where = _least_damped(periods)
    if mode is None:
        return []
    demanded = periods[0].scenario.stability.min_damping_ratio
    tone: Tone = "plain"
    if mode.damping_ratio < (demanded or USUAL_RATIO):
        tone = "bad" if demanded or mode.damping_ratio < 0 else "warn"
    detail = f"at {mode.hz:.2f} Hz{where}; {plants_in(mode)}"
    return [Fact("Least damping", f"{mode.damping_ratio:.1%}", detail, tone)]


def warning(periods: Sequence[PeriodResult]) -> list[Block]:
    """That a decaying mode is poorly damped, where no rule on damping would have said so."""
    mode, where = _least_damped(periods)
    if mode is None or periods[0].scenario.stability.min_damping_ratio:
        return []
    if not 0 <= mode.damping_ratio < USUAL_RATIO:
        return []
    text = (
        f"The {mode.hz:.2f} Hz mode has a damping ratio of {mode.damping_ratio:.2%}{where}, under "
        f"the {USUAL_RATIO:.0%} that planners usually ask for. This scenario has no such rule: "
        f"min_damping_ratio = {USUAL_RATIO:g} under [stability] sets one."
    )
    return [Text(text, "warn")]


def _least_damped(periods: Sequence[PeriodResult]) -> tuple[Mode | None, str]:
    found = []
    for number, period in enumerate(periods, 1):
        when = f" in period {period.number or number}" if len(periods) > 1 else ""
        after = [(each.modes, f'{when} after "{each.outage.name}"') for each in period.outages]
        for modes, where in ((period.modes, when), *after):
            if modes and modes.least_damped:
                found.append((modes.least_damped, where))
    return min(found, key=lambda pair: pair[0].damping_ratio, default=(None, ""))
