"""The strength of generators, from each kind of data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import srgopt
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.starter import starter_scenario
from srgopt.system.network import PQ
from srgopt.system.plants import GeneratorChange
from srgopt.system.sources import sources_of
from tests.builders import make_network, make_scenario
from tests.formats.samples import case_text, refusal, saved

SAMPLES = Path(__file__).parents[1] / "fixtures" / "networks"
PLANT = {"bus": 1, "cost_per_mwh": 5, "control": {"pll_hz": 20}}


def rightmost(scenario):
    mode = srgopt.plan(scenario, method="none").periods[0].modes.rightmost
    return mode.real_per_s, mode.hz


def source_impedance(scenario):
    """What the first converter, of 100 MVA, sees at the grid frequency beyond 0.01 + j0.1."""
    return SmallSignalModel(scenario).grid.impedance(np.zeros(1))[0, 0, 0, 0] - (0.01 + 0.1j)


def radial(unit=(), change=None, **more):
    case = make_network((1, 2), generators=[{"bus": 1} | dict(unit)])
    return make_scenario(case, [2], generator=[{"bus": 1} | change] if change else [], **more)


def test_a_raw_unit_is_behind_its_own_impedance():
    assert rightmost(SAMPLES / "fault-raw.toml") == pytest.approx((32.4, 10.6), abs=0.06)
    twin = srgopt.plan(SAMPLES / "twin-raw.toml")
    assert twin.certified
    assert twin.periods[0].point.converter_p_mw == pytest.approx([100], abs=0.01)
    assert "own source impedance: generator row 1." in " ".join(twin.assumptions)


def test_a_certificate_that_rested_on_placeholder_limits_opens_and_is_refused():
    stored = SAMPLES / "fault-raw-plan.json"
    message = refusal(srgopt.plan, SAMPLES / "fault-raw.toml", certificate=stored)
    assert "does not hold" in message
    assert "strength of generator row 1 taken from data and not from limits" in message
    checked = srgopt.check(SAMPLES / "fault-raw.toml", stored)
    assert (checked.certified, checked.stable) == (False, False)


def feeder(r_ohm=1, x_ohm=10, **grid):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network(sn_mva=100, add_stdtypes=False)
    pp.create_buses(net, 2, 100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, **grid), "ext_grid", 20)
    pp.create_line_from_parameters(net, 0, 1, 1, r_ohm, x_ohm, 0, 10)
    return pp, net


def test_an_external_grid_is_behind_its_least_short_circuit_power():
    net = feeder(s_sc_max_mva=200, rx_max=0.1, max_p_mw=9999, min_p_mw=-9999)[1]
    assert rightmost(make_scenario(net, [PLANT])) == pytest.approx((31.5, 10.5), abs=0.06)
    net.ext_grid[["s_sc_min_mva", "rx_min"]] = 100, 0.75
    assert source_impedance(make_scenario(net, [PLANT])) == pytest.approx(0.6 + 0.8j)


def test_an_external_grid_with_no_data_is_asked_for():
    pp, net = feeder()
    pp.create_load(net, 1, 20, 5)
    plant = {"bus": 1, "rating_mva": 50, "p_min_mw": 40, "p_max_mw": 40}
    plant |= {"q_min_mvar": 0, "q_max_mvar": 0}
    message = refusal(srgopt.plan, make_scenario(net, [plant]))
    assert "short_circuit_mva" in message
    assert "infinite_bus = 0" in message
    stiff = make_scenario(net, [plant], infinite_bus=0)
    assert rightmost(stiff)[0] == pytest.approx(-19.24, abs=0.01)


def test_a_static_generator_adds_no_strength():
    pp, net = feeder(4, 45)
    limits = {"min_p_mw": 0, "max_p_mw": 100, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, controllable=True, **limits), "sgen", 90)
    held = {"p_min_mw": 80, "p_max_mw": 80, "q_min_mvar": 0, "q_max_mvar": 0}
    scenario = make_scenario(net, [PLANT | held | {"replaces_generators": False}], infinite_bus=0)
    assert rightmost(scenario) == pytest.approx((19.0, 13.1), abs=0.06)
    net.sgen[["min_q_mvar", "max_q_mvar"]] = -50, 50
    scenario = make_scenario(net, [PLANT | {"replaces_generators": False}], infinite_bus=0)
    assert source_impedance(scenario) == pytest.approx(0.03 + 0.35j)


def test_a_pandapower_generator_is_behind_its_subtransient_reactance():
    pp, net = feeder()
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0, slack=True, sn_mva=50, xdss_pu=0.15, vn_kv=100, rdss_ohm=2)
    assert source_impedance(make_scenario(net, [PLANT])) == pytest.approx(0.02 + 0.3j)


@pytest.mark.parametrize("limit", [999, 999.9, 9900, 9999, 1e9, np.inf])
def test_a_placeholder_limit_is_no_size(limit):
    assert "strength is unknown" in refusal(SmallSignalModel, radial({"p_max_mw": limit}))
    wide = {"p_max_mw": 50, "q_min_mvar": -limit, "q_max_mvar": limit}
    assert source_impedance(radial(wide)) == pytest.approx(0.02 + 0.4j)
    assert "strength is unknown" in refusal(SmallSignalModel, radial(wide | {"p_max_mw": 0}))


def test_a_units_own_base_stands_in_for_placeholder_limits(tmp_path):
    def scenario(base):
        tables = {"bus": "1 3 0 0 0 0 1 1 0 1 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 1 1 1.1 0.9"}
        tables |= {"branch": "1 2 0.01 0.1 0 0 0 0 0 0 1", "gencost": None}
        text = case_text(gen=f"1 0 0 9999 -9999 1 {base} 1 9999 0", **tables)
        return make_scenario(saved(tmp_path, "a.m", text), [2])

    assert source_impedance(scenario(40)) == pytest.approx(0.025 + 0.5j)
    assert "strength is unknown" in refusal(SmallSignalModel, scenario(100))


def test_the_scenario_can_state_the_strength():
    stated = radial({"p_max_mw": 9999}, {"short_circuit_mva": 200, "r_over_x": 0.75})
    assert source_impedance(stated) == pytest.approx(0.3 + 0.4j)


def test_strength_is_not_asked_for_where_it_cannot_matter():
    units = [1, {"bus": 3, "p_max_mw": 9999}]
    case = make_network((1, 2, 3), ((1, 2), (1, 3)), units)
    assert source_impedance(make_scenario(case, [2], infinite_bus=1)) == pytest.approx(0)
    assert "generator 2 at bus 3" in refusal(SmallSignalModel, make_scenario(case, [2]))
    assert srgopt.plan(make_scenario(case)).status == "solved"
    apart = make_network((1, 2, 3), ((1, 2),), units)
    assert srgopt.plan(make_scenario(apart, [2])).certified


def test_a_starter_scenario_asks_for_strength_and_invents_none(tmp_path):
    def starter(p_max, q_max):
        units = f"1 0 0 {q_max} {-q_max} 1 100 1 {p_max} 0; 2 0 0 5 -5 1 100 1 5 0"
        text = starter_scenario(saved(tmp_path, "a.m", case_text(gen=units)), tmp_path / "a.toml")
        return text, srgopt.load_scenario(saved(tmp_path, "a.toml", text))

    assert "# index = 1\n# short_circuit_mva" in starter(9999, 9999)[0]
    widened = starter(3, 4)[1]
    assert widened.network.generators.p_max_mw[0] == 160
    assert sources_of(widened).admittance_pu[0] == pytest.approx(0.05 / (0.01 + 0.2j))


@pytest.mark.parametrize(("kind", "q_mvar"), [(PQ, 50), (2, 0)])
def test_what_holds_no_voltage_adds_no_strength(tmp_path, kind, q_mvar):
    text = case_text(
        bus=f"1 3 0 0 0 0 1 1 0 1 1 1.1 0.9; 2 {kind} 0 0 0 0 1 1 0 1 1 1.1 0.9",
        gen=f"1 0 0 90 -90 1 100 1 90 0; 2 0 0 {q_mvar} {-q_mvar} 1 100 1 80 0",
        branch="1 2 0.01 0.1 0 0 0 0 0 0 1",
    )
    plant = {"bus": 2, "replaces_generators": False}
    scenario = make_scenario(saved(tmp_path, "a.m", text), [plant], infinite_bus=1)
    assert source_impedance(scenario) == pytest.approx(0)
    assert "add no strength: generator row 2" in " ".join(SmallSignalModel(scenario).assumptions)
    machine = GeneratorChange(bus=2, holds_voltage=True)
    assert source_impedance(replace(scenario, generator_changes=(machine,))).imag < -0.02


def test_a_grid_with_no_source_at_all_is_refused():
    scenario = radial(change={"holds_voltage": False})
    modes = find_modes(SmallSignalModel(scenario), np.array([[0.5, 0, 1, 0]]))
    assert not modes.stable
    with pytest.raises(srgopt.InputError, match="no grid-forming source"):
        srgopt.plan(scenario)
