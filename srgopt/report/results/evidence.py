"""The sections on regions, margin and assumptions, which plans and envelopes share."""

import math
from collections.abc import Sequence

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.region import RegionSet
from srgopt.dynamics.model import boundary_of
from srgopt.report.document import Block, Bullets, Column, Text, drawn_by
from srgopt.report.results import basis
from srgopt.studies.common.results import PeriodResult
from srgopt.system.scenario import Scenario

BANDS = Column("band", "Valid for V pu"), Column("window", "and degrees")
NO_OUTAGE = Text(
    "No outage was checked: this result is for the intact network alone. --all-outages or a "
    "[[contingency]] adds N-1 security."
)
MOST_POINTS = 150
"""More periods would only hide the regions."""
MOST_DRAWN = 60
"""Regions are drawn for no more plants than this."""


def regions(
    scenario: Scenario,
    sets: Sequence[RegionSet],
    periods: Sequence[PeriodResult],
    file: str,
    before: str = "",
    after: str = "",
) -> list[Block]:
    """What the regions mean, and a picture of each with the periods' points on it."""
    names = [p.name for p in scenario.ports if any(p.name in own.regions for own in sets)]
    if not names:
        return []
    rule = boundary_of(scenario).rule
    if all(isinstance(own, Certificate) for own in sets):
        text = (
            f"Every mode {rule}, as long as each plant is inside its "
            "region, with its bus voltage and angle in the ranges given, whatever the others do "
            "inside theirs. All angles may turn together. A point outside is not certified, but it "
            "may still be stable."
        )
    else:
        text = (
            "These regions come from the paper's rule, which can accept unstable points. They "
            "guarantee nothing."
        )
    if loads := [band for own in sets for band in own.load_vm_pu.values()]:
        narrowest = min(high - low for low, high in loads)
        text += (
            " Each load's voltage must also keep to a range, which is in load_ranges.csv, and in "
            f"the JSON file as load_vm_pu. The narrowest is {narrowest:.3f} pu wide."
        )
    if len(sets) > 1:
        text += f" There are {len(sets)} sets of regions, and each period keeps to one of them."
    if len(names) > MOST_DRAWN:
        held = {x.converter for period in periods for x in period.bindings if x.hz is not None}
        names = sorted(names, key=lambda name: name not in held)[:MOST_DRAWN]
        text += f" Only {MOST_DRAWN} plants are drawn. The CSV file has the regions of all."
    if len(periods) > MOST_POINTS:
        places = np.random.default_rng(0).choice(len(periods), MOST_POINTS, replace=False)
        periods = [periods[t] for t in sorted(places)]
        text += f" The pictures show a sample of {MOST_POINTS} periods."
    arguments = scenario, names, sets, periods, before, after
    return [Text(text, page_only=True), drawn_by("regions", "regions", *arguments, file=file)]


def margin(sets: Sequence[RegionSet], horizon: bool = False) -> list[Block]:
    """How closely the certificates pass their test, at each frequency."""
    found = [own.separation for own in sets if isinstance(own, Certificate) and own.separation]
    if not found:
        return []
    text = (
        "At each frequency, the certificate bounds the loop of converters and network by a gain "
        "that must stay below 1. The margin is 1 less that gain. Regions are grown until little "
        "of it is left, so a small margin shows which frequency limits them. It does not "
        "measure the distance to instability."
    )
    return [Text(text, page_only=True), drawn_by("modes", "margin", found, horizon)]


def assumptions(scenario: Scenario, sets: Sequence[RegionSet], own: Sequence[str]) -> list[Block]:
    """What the result takes for granted, and the band of frequencies that it covers."""
    case = scenario.case
    items = [f"The network has {len(case.buses)} buses and {len(case.branches)} branches."]
    if scenario.has_modes:
        items.append(
            f'"Stable" means that every mode of the linearised {scenario.settings.frequency_hz:g} '
            f"Hz model {boundary_of(scenario).rule}. It says nothing of "
            "faults or other large disturbances."
        )
    top = min((x.band_hz[1] for x in sets if isinstance(x, Certificate)), default=math.inf)
    if math.isfinite(top):
        items.append(
            f"The certificate tests the frequencies from 0 to {top:,.0f} Hz. Above that, it rests "
            "on how each model behaves toward infinity, or on what is assumed of a scanned plant."
        )
    return [Bullets([*items, *basis.assumptions(sets), *own])]
