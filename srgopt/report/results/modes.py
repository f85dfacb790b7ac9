"""The report of a modal analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from srgopt.dynamics.model import boundary_of
from srgopt.report.document import (
    Block,
    Bullets,
    Column,
    Fact,
    Facts,
    Report,
    Row,
    Section,
    Table,
    Text,
    counted,
    drawn_by,
)
from srgopt.studies.modes import ModalAnalysis

DRAWN = 6
"""The modes whose shapes are drawn."""
LISTED = 12
"""Of the modes that are no swing modes, the page lists these many. modes.csv has all."""
SMALL_SHARE = 0.005
"""A smaller participation is left out of participation.csv."""
COLUMNS = (
    Column("mode", "Mode", "d"),
    Column("hz", "Hz", ".3f"),
    Column("percent", "Damping (%)", ".2f"),
    Column("real_per_s", "Real part (1/s)", "+.4f"),
    Column("plants", "Who takes part"),
    Column("state", "Leading state", page_only=True),
)


def describe(result: ModalAnalysis) -> Report:
    found, rows = result.spectrum, result.rows()
    by_damping = np.lexsort((-found.values.real, found.damping_ratios)).tolist()
    ringing = [k for k in by_damping if found.values[k].imag > 0]
    swings = [k for k in by_damping if found.swings[k]]
    others = [k for k in range(len(rows)) if not found.swings[k]][:LISTED]
    drawn = list(dict.fromkeys([*(k for k in ringing if found.growing[k]), *(swings or ringing)]))
    shown = {k: _shown(result, k, rows[k]) for k in (*swings, *others)}
    tables: list[Block] = [
        Table(COLUMNS, [shown[k] for k in swings], "Swing modes, least damped first", False, 10),
        Table(COLUMNS, [shown[k] for k in others], "The rightmost of the other modes", False, 5),
    ]
    pictures: list[Block] = [drawn_by("spectrum", "eigenvalues", result, file="modes.png")]
    if drawn:
        pictures.append(drawn_by("spectrum", "shapes", result, drawn[:DRAWN], file="shapes.png"))
    sections = {
        "verdict": Section("Verdict", [Facts(list(_facts(result, ringing))), *_remarks(result)]),
        "modes": Section("Modes", tables),
        "shapes": Section("Eigenvalues and mode shapes", pictures, page_only=True),
        "notes": Section("Notes", [Bullets(result.notes)] if result.notes else []),
        "assumptions": Section("Assumptions", [Bullets(result.assumptions)], page_only=True),
    }
    data = {
        "format": 1,
        "scenario": result.scenario.name,
        "network_model": result.scenario.dynamics.network_model,
        "grows": result.grows,
        "meets_rule": bool(result.meets_rule.all()),
        "rightmost_mode": rows[0],
        "least_damped_mode": rows[ringing[0]] if ringing else None,
        "swing_modes": [rows[k] for k in swings],
        "notes": result.notes,
        "assumptions": result.assumptions,
    }
    files = {
        "modes.csv": rows,
        "participation.csv": [
            {"mode": k + 1, "plant": result.names[j], "share": found.participation[k, j]}
            for k, j in np.argwhere(found.participation >= SMALL_SHARE).tolist()
        ],
        "shapes.csv": [
            {"mode": k + 1, "plant": name, "size": abs(x), "degree": np.degrees(np.angle(x))}
            for k in sorted({*swings, *drawn[:DRAWN]})
            for name, x in zip(result.names, found.shapes[k], strict=True)
        ],
    }
    return Report("Modes", result.scenario.name, sections, "modes.json", data, dict(files))


def _shown(result: ModalAnalysis, k: int, row: Row) -> dict[str, Any]:
    shares = dict(zip(result.names, result.spectrum.participation[k].tolist(), strict=True))
    ranked = sorted([*shares.items(), ("network", 1 - sum(shares.values()))], key=lambda x: -x[1])
    plants = [f"{name} ({share:.0%})" for name, share in ranked[:3] if share >= ranked[0][1] / 4]
    tone = "bad" if result.spectrum.growing[k] else "plain"
    return {**row, "percent": 100 * row["damping_ratio"], "plants": ", ".join(plants), "tone": tone}


def _facts(result: ModalAnalysis, ringing: list[int]) -> Iterator[Fact]:
    found, rule = result.spectrum, boundary_of(result.scenario).rule
    if result.grows:
        value = found.values[0]
        where = f"the fastest at {value.real:+.3g} 1/s and {value.imag / (2 * np.pi):.3f} Hz"
        yield Fact("Growing modes", str(found.growing.sum()), where, "bad")
    else:
        yield Fact("Growing modes", "none", f"of {len(found.values)}", "good")
    if ringing:
        k = ringing[0]
        where = f"mode {k + 1}, at {found.values[k].imag / (2 * np.pi):.3f} Hz"
        yield Fact("Least damping", f"{found.damping_ratios[k]:z.2%}", where)
    if failing := int((~result.meets_rule).sum()):
        detail = f"by {counted(failing, 'mode')}; it asks that every mode {rule}"
        yield Fact("The scenario's rule", "not met", detail, "warn")
    else:
        yield Fact("The scenario's rule", "met", f"every mode {rule}", "good")


def _remarks(result: ModalAnalysis) -> Iterator[Text]:
    found, real = result.spectrum, result.spectrum.values.imag == 0
    machines = result.scenario.machines
    if (
        result.scenario.dynamics.network_model == "dynamic"
        and machines
        and not any("governor" in machine.by_role for machine in machines)
        and any(found.leading_states[k] == "speed" for k in np.flatnonzero(found.growing & real))
    ):
        yield Text(
            "With no governor, the common speed drifts only as the loads and lines follow the "
            "frequency. On the phasor network, which machines' data assume, they do not.",
            "warn",
        )
    for k in np.flatnonzero(found.values == 0)[:1]:
        cause = "Nothing brings a state back: two controls may integrate the same error."
        if found.leading_states[k] == "speed":
            cause = "With no governor and no damping, nothing brings the common speed back."
        count = counted(np.sum(found.values == 0), "mode is", "modes are")
        yield Text(f"{count} at 0, which is no growth. {cause}")
