"""The paper's claims, as docs/paper.md reports them."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from examples._paper import Reading
from srgopt.certification.paper.regions import paper_regions
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.scenario import load_scenario
from srgopt.powerflow.newton import power_flow


def rightmost(reading, power):
    scenario, setpoints = reading.scenario(), reading.setpoints(power)
    model, point = (
        SmallSignalModel(scenario),
        power_flow(scenario, setpoints.p_mw, setpoints.q_mvar),
    )
    if reading.at_one_pu:
        point = replace(point, vm_pu=np.ones(4), va_degree=np.zeros(4))
    return find_modes(model, model.coordinates(point)).values[0]


def test_the_whole_4_node_system_is_stable_at_both_dispatches():
    assert max(rightmost(Reading(), power).real for power in (0.3, 0.4)) < 0


def test_a_lone_gfl_with_its_filter_in_seconds_matches_an_independent_model(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    reading = Reading(gfl_alone=True, filter_in_seconds=True, as_printed=True, at_one_pu=True)
    assert rightmost(reading, 0.3) == pytest.approx(-3.23 + 134.2j, abs=0.05)
    assert rightmost(reading, 0.4) == pytest.approx(0.08 + 134.2j, abs=0.05)


def test_the_14_node_regions_grow_as_the_pll_slows():
    regions = paper_regions(SmallSignalModel(load_scenario("paper-14node"))).regions.regions
    areas = [sum(polygon.area for polygon in region.polygons) for region in regions.values()]
    assert all(slow > fast > 0 for slow, fast in pairwise(areas))
