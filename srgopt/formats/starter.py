"""The commented scenario that `srgopt init` writes for a user's case."""

import json
import os
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from srgopt.formats.case import read_case_and_frequency
from srgopt.formats.files import PathLike
from srgopt.formats.scenario import ASSUMED_HZ, scenario_from_dict, with_dynamics
from srgopt.system.scenario import Scenario
from srgopt.system.settings import StabilitySettings
from srgopt.system.sources import Basis, sources_of

_PLACEHOLDER_PRICE = 50
_SWING_DECAY_PER_S = 0.01
"""Governors and washouts decay slowly by design, so machines are held to a damping ratio."""
_TEMPLATE = """\
{summary}
name = {name}

[network]
case = {case}
frequency_hz = {hz:g}{hz_remark}{dynamics_file}
# A bus whose voltage does not move: the tie to a much stronger grid.
# infinite_bus = {reference}
# Scales every load's P and Q.
# load_scale = 1.0

{dynamics}[stability]
# Every mode must decay at least this fast.
min_decay_per_s = {decay:g}
# A least damping ratio, as a share, for the modes up to 0.8 times the grid's frequency.
{damping}min_damping_ratio = 0.03

# The forecast errors that a plan must tolerate, as shares.
# [uncertainty]
# load = 0.03
# shortfall = 0.1

# Add one such table for each plant behind a converter.{plain}
# The model is "gfl" (grid-following) or "gfm" (grid-forming). A converter takes the place of the
# case's generators at its bus, unless replaces_generators is false.
# [[converter]]
# name = "plant-{site}"
# bus = {site}
# model = "gfl"
# rating_mva = {rating:g}
# p_min_mw = 0
# p_max_mw = {rating:g}
# cost_per_mwh = 5
# replaces_generators = false
# control = {{ pll_hz = 10 }}

{generators}

# The loss of a branch, by its row in the case, through which the plan must hold.
# [[contingency]]
# name = "outage"
# branch = 1

# A variant, for `srgopt whatif`.
# [[whatif]]
# name = "peak"
# load_scale = 1.1

# Several periods: a CSV with a time, load_scale, and the available MW under each converter's name.
# [horizon]
# profiles = "profiles.csv"
"""


def starter_scenario(
    case_path: PathLike,
    destination: PathLike,
    dynamics: PathLike | None = None,
    leave_out: Sequence[str] = (),
    *,
    local_signals: bool = False,
) -> str:
    """The text of a scenario for this case and `.dyr` file, to be saved as `destination`."""
    case, hz = read_case_and_frequency(case_path)
    scenario = scenario_from_dict(
        {"network": {"frequency_hz": hz or ASSUMED_HZ}}, case.source, case
    )
    if dynamics is not None:
        asked = {"leave_out": leave_out, "local_signals": local_signals}
        scenario = with_dynamics(scenario, dynamics, asked)
    buses, load_mw = case.buses, np.where(scenario.energised, case.buses.load_mw, -np.inf)
    summary = (
        f"A scenario for a network of {len(buses)} buses, {len(case.branches)} branches and "
        f"{len(case.generators)} generators, with {buses.load_mw.sum():g} MW of load."
    )
    site = int(np.argmax(load_mw))
    return _TEMPLATE.format(
        summary="\n".join(map(_comment, (summary, *scenario.case.notes))),
        name=_quoted(Path(case_path).stem),
        case=_quoted(_relative(case_path, destination)),
        hz=hz or ASSUMED_HZ,
        hz_remark="" if hz else "  # CHECK: the case does not say whether it is 50 or 60.",
        reference=buses.number[scenario.reference_rows[0]],
        dynamics_file=f"\ndynamics = {_quoted(_relative(dynamics, destination))}"
        if dynamics
        else "",
        dynamics=_dynamics_table(scenario),
        decay=_SWING_DECAY_PER_S if dynamics else StabilitySettings().min_decay_per_s,
        damping="" if dynamics else "# ",
        plain="" if dynamics else " Without any, the plan is a plain AC OPF.",
        site=buses.number[site],
        rating=float(f"{max(load_mw[site], 0) or case.base_mva:.2g}"),
        generators="\n\n".join(
            [*_generator_tables(scenario), *_slack_capacity(scenario), *_strengths(scenario)]
        ),
    )


def _dynamics_table(scenario: Scenario) -> str:
    if scenario.dynamic_data is None:
        return ""
    lines = [
        "[dynamics]",
        '# Machines assume a phasor network. The modes of converters need "dynamic".',
        'network_model = "phasor"',
    ]
    if words := scenario.dynamics.leave_out:
        lines.append(f"leave_out = [{', '.join(_quoted(str(word)) for word in words)}]")
    if scenario.dynamics.local_signals:
        lines.append("local_signals = true")
    if not any("governor" in machine.by_role for machine in scenario.machines):
        lines.append(
            _comment(
                "CHECK: no machine has a governor, so their common speed may be a mode "
                "at 0, which no dispatch makes decay."
            )
        )
    return "\n".join(lines) + "\n\n"


def _comment(text: str) -> str:
    plain = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.fill(plain, 100, initial_indent="# ", subsequent_indent="# ")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _relative(case_path: PathLike, destination: PathLike) -> str:
    """The case's path from the scenario's folder, unless they share no folder but the root."""
    case, folder = Path(case_path).resolve(), Path(destination).resolve().parent
    related = case.parts[:2] == folder.parts[:2]
    return (Path(os.path.relpath(case, folder)) if related else case).as_posix()


def _slack_capacity(scenario: Scenario) -> Iterator[str]:
    """A case made for power flow alone may give its slack generator no real limits."""
    case, units = scenario.case, scenario.case.generators
    rows, live = case.rows(units.bus), case.live_generators
    for reference in scenario.reference_rows:
        inside = case.islands == case.islands[reference]
        load_mw, slack = (
            case.buses.load_mw[inside].sum(),
            np.flatnonzero(live & (rows == reference) & (units.dc_line == 0)),
        )
        if len(slack) and units.p_max_mw[live & inside[rows]].sum() < load_mw:
            row, room = slack[0], 2 * load_mw
            fault_mva = abs(sources_of(scenario).admittance_pu[row]) * case.base_mva
            yield (
                f"# CHECK: the case's generators cannot supply {load_mw:g} MW. These limits for "
                f"the slack are placeholders.\n[[generator]]\nbus = {units.bus[row]}\n"
                f"index = {row + 1}\np_max_mw = {room:g}\n"
                f"q_min_mvar = {-room:g}\nq_max_mvar = {room:g}\n"
                "# CHECK: its strength is that of the case's own data, not of these limits.\n"
                f"short_circuit_mva = {fault_mva:.6g}"
            )


def _strengths(scenario: Scenario) -> Iterator[str]:
    unknown = scenario.network.live_generators & (sources_of(scenario).basis == Basis.UNKNOWN)
    unknown[[machine.row for machine in scenario.machines]] = False
    if unknown.any():
        yield _comment(
            "CHECK: the case does not tell how strong these generators are. A study of converters "
            "needs each one's short-circuit power, unless it is at or behind the infinite bus."
        )
    for row in np.flatnonzero(unknown):
        bus = scenario.case.generators.bus[row]
        yield f"# [[generator]]\n# bus = {bus}\n# index = {row + 1}\n# short_circuit_mva = 1000"


def _generator_tables(scenario: Scenario) -> Iterator[str]:
    case = scenario.case
    live = np.flatnonzero(case.live_generators)
    unpriced = [row for row in live if case.generators.cost[row] is None]
    if not unpriced:
        yield (
            "# Changes to the case's generators at a bus.\n# [[generator]]\n"
            f"# bus = {case.generators.bus[live[0]]}\n# cost_per_mwh = {_PLACEHOLDER_PRICE}"
        )
        return
    yield "# CHECK: the case has no prices for these generators. Those below are placeholders."
    for row in unpriced:
        yield (
            f"[[generator]]\nbus = {case.generators.bus[row]}\nindex = {row + 1}\n"
            f"cost_per_mwh = {_PLACEHOLDER_PRICE}  # placeholder"
        )
