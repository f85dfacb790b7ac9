"""The report of a correction."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from srgopt.dynamics.model import boundary_of
from srgopt.report.document import (
    Block,
    Bullets,
    Column,
    Fact,
    Facts,
    Picture,
    Report,
    Section,
    Table,
    Text,
)
from srgopt.report.results import damping, plan
from srgopt.report.results.checked import mode_fact, some
from srgopt.report.results.records import plan_json
from srgopt.studies.check.judge import critical_mode
from srgopt.studies.correct.run import Corrected, move_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def describe(result: Corrected) -> Report:
    report = plan.describe(result, "Correction", before="given point", after="corrected point")
    report.json |= _own_json(result)
    report.json["alternatives"] = [
        plan_json(each) | _own_json(each) for each in result.alternatives
    ]
    report.tables["moves.csv"] = move_rows(result)
    report.tables["alternatives.csv"] = [
        {"alternative": number} | row
        for number, each in enumerate(result.alternatives, 1)
        for row in move_rows(each)
    ]
    report.sections["verdict"].blocks = _verdict(result)
    moves = [*_moves(result), Picture(partial(_path, result))] if result.steps else []
    others: list[Block] = []
    for number, each in enumerate(result.alternatives, 1):
        others += _moves(
            each, f"Alternative {number}: size {each.size:,.1f}, cost {each.cost:,.2f}"
        )
    report.insert("moves", Section("Moves, in order", moves), after="verdict")
    report.insert("alternatives", Section("Alternatives", others), after="moves")
    return report


def _own_json(result: Corrected) -> dict[str, Any]:
    return {
        "study": "correct",
        "diagnosis": result.diagnosis,
        "size": result.size,
        "moves": move_rows(result),
    }


def _verdict(result: Corrected) -> list[Block]:
    why: list[Block] = []
    if result.diagnosis:
        why = [Text("What is wrong with the point given:"), some(list(result.diagnosis))]
    if not result.periods:
        return [
            Facts([Fact("Correction", "none found", tone="bad")]),
            Text(result.message, "bad"),
            *why,
        ]
    period, count = result.periods[0], len(result.steps)
    if count:
        moves = Fact("Moves", str(count), f"with a weighted size of {result.size:,.1f}")
    else:
        moves = Fact("Moves", "none needed", "the point is certified as it is", "good")
    facts = [moves, Fact("Certified", "yes", "stable, and within all limits", "good")]
    old = period.before.cost if period.before and count else None
    extra = (
        ""
        if old is None or result.cost is None
        else f"{result.cost - old:+z,.2f} on the point given"
    )
    facts.append(Fact("Cost", f"{result.cost:,.2f}", extra))
    if shed_mw := float(period.point.shed_mw.sum()):
        facts.append(Fact("Load shed", f"{shed_mw:,.2f} MW", "not priced in the cost", "bad"))
    states = (
        {"Mode before": result.start, "Mode after": period} if count else {"Critical mode": period}
    )
    for label, state in states.items():
        mode, outage = critical_mode(state) if state else (None, None)
        if state and mode:
            facts.append(mode_fact(label, mode, outage, "plain" if state.stable else "bad"))
    facts += damping.facts(result.periods)
    return [Facts(facts), *damping.warning(result.periods), *why]


def _moves(result: Corrected, title: str = "") -> list[Block]:
    rows = [
        row | {"move": str(move.change), "tone": "warn" if move.warnings else "plain"}
        for row, move in zip(move_rows(result), result.steps, strict=True)
    ]
    columns = [
        Column("step", "", "d"),
        Column("move", "Move"),
        Column("cost", "Cost", "+,.2f"),
        Column("real_before_per_s", "1/s before", "+.2f"),
        Column("hz_before", "Hz before", ".2f", page_only=True),
        Column("real_after_per_s", "1/s after", "+.2f"),
        Column("hz_after", "Hz", ".2f"),
        Column("stable_after", "Stable"),
    ]
    warnings = [f"Warning, step {row['step']}: {row['warning']}." for row in rows if row["warning"]]
    return [Table(columns, rows, title), *([Bullets(warnings)] if warnings else [])]


def _path(result: Corrected) -> Iterator[tuple["Figure", str]]:
    from matplotlib.ticker import MaxNLocator

    from srgopt.report.plots import canvas as plots

    figure, axes = plots.panel("The critical mode along the way", "Moves made", "Real part (1/s)")
    colours = plots.BLUE, plots.ORANGE, plots.GREEN, plots.GREY
    for number, each in enumerate((result, *result.alternatives)):
        modes = [
            *(move.mode_before for move in each.steps[:1]),
            *(m.mode_after for m in each.steps),
        ]
        reals = [mode.real_per_s if mode else float("nan") for mode in modes]
        label = f"alt. {number}" if number else "correction"
        axes.plot(reals, "o-", color=colours[number], markersize=4, label=label, zorder=9 - number)
        if not number:
            omega = [mode.value.imag if mode else 0.0 for mode in modes]
            demanded = -boundary_of(result.scenario).decay(omega)
            axes.plot(demanded, "--", color=plots.RED, linewidth=1, label="demanded")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    plots.legend(axes, 5)
    yield figure, "Each point is a power flow and its eigenvalues. Below the dashed line is stable."
