"""Transformers' star equivalents, and branches with no impedance."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import srgopt
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.settings import Contingency
from tests.builders import make_network, make_scenario
from tests.formats.samples import admittance, refusal

SAMPLES = Path(__file__).parents[1] / "fixtures" / "networks"
POINT = np.array([[0.6, 0.1, 1.0, 5.0]])


@pytest.mark.parametrize(
    ("name", "real"), [("negative", -18.656), ("zero", -18.652), ("rounded", -18.652)]
)
def test_a_star_has_the_modes_of_one_branch_also_once_written_for_matpower(tmp_path, name, real):
    scenario = srgopt.load_scenario(SAMPLES / f"star_{name}.toml")
    plan = srgopt.plan(scenario)
    assert plan.certified
    assert plan.periods[0].modes.rightmost.real_per_s == pytest.approx(real, abs=0.002)
    srgopt.write_cases(plan, tmp_path / "solved.m")
    again = make_scenario(tmp_path / "solved.m", [2], infinite_bus=1)
    modes = [find_modes(SmallSignalModel(each), POINT).values[0] for each in (scenario, again)]
    assert modes[1] == pytest.approx(modes[0], abs=1e-3)


def star(legs, marked=(True, True, True), converters=(2, 3)):
    """Buses 1, 2 and 3 around the star point 4, with a line from 2 to 3."""
    case = make_network((1, 2, 3, 4), [*legs, (2, 3, 0.03, 0.3)])
    branches = replace(case.branches, is_transformer=np.array([*marked, False]))
    return make_scenario(replace(case, branches=branches), converters, infinite_bus=1)


@pytest.mark.parametrize("seed", range(12))
def test_a_star_is_its_legs_with_a_negative_inductance_at_every_frequency(seed):
    rng = np.random.default_rng(seed)
    x = rng.permutation([-rng.uniform(0, 0.02), *rng.uniform(0.1, 0.3, 2)])
    r = 0.05 * np.abs(x) + 0.002
    ends = [(bus, 4) if rng.random() < 0.7 else (4, bus) for bus in (1, 2, 3)]
    ratios = zip(rng.uniform(0.9, 1.1, 3), rng.choice([0, 30, 150], 3), strict=True)
    scenario = star([(*ends[k], r[k], x[k], 0, np.inf, *ratio) for k, ratio in enumerate(ratios)])
    if seed % 3 == 0:
        scenario = scenario.after(Contingency(name="winding", branch=int(rng.integers(2, 4))))
    network, grid = scenario.network, SmallSignalModel(scenario).grid
    assert not grid.circuit.elastance.any()
    assert grid.decays_at(0.5)
    for harmonic in (0.2, 1, 7):
        branches = replace(network.branches, x_pu=network.branches.x_pu * harmonic)
        expected = np.linalg.inv(admittance(replace(network, branches=branches))[1:, 1:])
        found = grid.impedance(np.array([100j * np.pi * (harmonic - 1)]))[0, 0]
        assert found == pytest.approx(expected[:2, :2])


LEGS = [(1, 4, 0.004, 0.12), (2, 4, 0.001, -0.02), (3, 4, 0.004, 0.14)]


@pytest.mark.parametrize(("marked", "capacitors"), [((1, 0, 1), 0), ((1, 0, 0), 1), ((0, 0, 0), 1)])
def test_a_series_capacitor_at_a_junction_of_lines_stays_one(marked, capacitors):
    circuit = SmallSignalModel(star(LEGS, map(bool, marked))).grid.circuit
    assert np.count_nonzero(circuit.elastance) == capacitors


def test_a_star_that_has_no_dynamic_model_is_refused():
    legs = [LEGS[0], (2, 4, 0.001, -0.13), LEGS[2]]
    assert "bus 4: the transformer" in refusal(SmallSignalModel, star(legs))
    assert "bus 4: this is the star point" in refusal(SmallSignalModel, star(LEGS, converters=[4]))


def test_a_pandapower_star_with_iron_losses_is_inductive():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network(sn_mva=100, add_stdtypes=False)
    pp.create_buses(net, 3, [220, 110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, 220, 110, 20, 100, 100, 100, 10, 12, 26, 0.5, 0.5, 0.8, 60, 0.2
    )
    model = SmallSignalModel(make_scenario(net, [1], infinite_bus=0))
    line = SmallSignalModel(
        make_scenario(make_network((1, 2), [(1, 2, 0.005, 0.1)]), [2], infinite_bus=1)
    )
    s = 1j * np.array([0.0, 100, 2000])
    assert model.grid.impedance(s) == pytest.approx(line.grid.impedance(s), rel=5e-3)
    assert model.grid.decays_at(0.5)


def test_a_tie_costs_nothing():
    assert srgopt.plan(SAMPLES / "bus_tie.m").cost == pytest.approx(1000, abs=1e-3)


def test_tied_buses_have_the_modes_of_one_bus():
    ties = [(1, 5, 0, 0), (2, 3, 0, 0), (2, 3, 0, 0)]
    tied = make_network((1, 5, (2, 20, 5, 0, 4), (3, 0, 0, 1, 6)), [(5, 2, 0.02, 0.3), *ties])
    merged = make_network((1, (3, 20, 5, 1, 10)), [(1, 3, 0.02, 0.3)])
    scenarios = [make_scenario(case, [3], infinite_bus=1) for case in (tied, merged)]
    values = [find_modes(SmallSignalModel(each), POINT).values for each in scenarios]
    assert values[0] == pytest.approx(values[1])
    plans = [srgopt.plan(each) for each in scenarios]
    assert plans[0].certified
    assert plans[0].cost == pytest.approx(plans[1].cost, rel=1e-4)


def test_an_ideal_transformer_only_scales_the_impedance():
    case = make_network((1, 2, 3), [(1, 2, 0.02, 0.3), (2, 3, 0, 0, 0, np.inf, 1.1)])
    grid = SmallSignalModel(make_scenario(case, [3], infinite_bus=1)).grid
    assert grid.impedance(np.zeros(1))[0, 0, 0, 0] == pytest.approx((0.02 + 0.3j) / 1.21, abs=2e-5)


def test_the_papers_rule_takes_tied_buses_as_one():
    tied = make_network((1, (2, 50, 10), 3), [(1, 2), (2, 3, 0, 0)])
    scenarios = make_scenario(tied, [2, 3]), make_scenario(make_network(), [2, 2])
    first, second = (srgopt.plan(each, method="paper").message for each in scenarios)
    assert first == second
