import copy
import json

import numpy as np
import pytest

from srgopt.formats.case import read_case
from srgopt.formats.scenario import load_scenario
from tests.formats.samples import admittance, refusal, saved

pp = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def original():
    net = pp.create_empty_network(f_hz=60, sn_mva=10)
    for index, kv in ((0, 110), (7, 20), (3, 20), (12, 20), (13, 20)):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 7, "25 MVA 110/20 kV", tap_pos=2, max_loading_percent=80)
    for ends in ((7, 3), (3, 12), (7, 12)):
        pp.create_line(net, *ends, 2.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, 12, 13, "b")
    pp.create_switch(net, 12, 2, "l", closed=False)
    pp.create_load(net, 13, 4, 1, scaling=0.5)
    pp.create_load(net, 3, 9, 9, in_service=False)
    pp.create_sgen(net, 12, 0.5)
    pp.create_sgen(net, 3, 1, controllable=True, min_p_mw=0, max_p_mw=3)
    pp.create_shunt(net, 7, -0.4)
    pp.create_poly_cost(net, 0, "ext_grid", 40, cp2_eur_per_mw2=0.5)
    pp.create_pwl_cost(net, 1, "sgen", [[0, 1, 10], [1, 3, 20]])
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def test_pandapowers_own_power_flow_balances_the_imported_network(net):
    scenario = load_scenario(net)
    case = scenario.case
    assert scenario.settings.frequency_hz == 60
    assert case.buses.number.tolist() == [0, 3, 7, 12, 14]
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    result, matrix = net.res_bus.loc[[0, 3, 7, 12]], admittance(case)
    voltage = (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()
    voltage = np.append(voltage, -matrix[4, :4] @ voltage / matrix[4, 4])
    made = 10 * voltage * np.conj(matrix @ voltage) + case.buses.load_mw + 1j * case.buses.load_mvar
    grid = complex(net.res_ext_grid.p_mw[0], net.res_ext_grid.q_mvar[0])
    assert made == pytest.approx([grid, 1, 0, 0, 0], abs=1e-6)
    assert case.buses.va_degree[:4] == pytest.approx(result.va_degree, abs=2)


def test_limits_costs_and_notes(net):
    case = read_case(net)
    assert case.branches.rating_mva.tolist() == [np.inf] * 3 + [20]
    assert case.generators.p_max_mw.tolist() == [np.inf, 3]
    assert [cost(2) for cost in case.generators.cost] == [82, 30]
    assert case.buses.vm_max_pu[:2].tolist() == [1.02, 1.1]
    for note in ("13 into 12", "negative load", "no limit", "line 1 to 3, trafo 4 to 4"):
        assert note in " ".join(case.notes)
    assert net.sgen.in_service.all()


def test_json_gives_the_same_network_and_imports_nothing_that_it_names(net, tmp_path):
    data = json.loads(pp.to_json(net))
    data["_object"]["extra"] = {"_module": "no_such_module", "_class": "Thing", "_object": "{}"}
    case, expected = read_case(saved(tmp_path, "net.json", json.dumps(data))), read_case(net)
    assert np.allclose(admittance(case), admittance(expected))
    assert (case.generators.cost, case.notes) == (expected.generators.cost, expected.notes)


def test_a_load_that_nothing_feeds_is_not_lost(net):
    pp.create_load(net, pp.create_bus(net, 20, index=50), 3)
    assert "bus 50: this island has 3 MW of load but no source" in refusal(load_scenario, net)


def test_unsupported_elements_and_nan_are_refused_together(net):
    pp.create_svc(net, 3, 1, -10, 1, 90)
    net.load.loc[0, "p_mw"] = np.nan
    message = refusal(read_case, net)
    assert "svc 0: is not supported" in message
    assert "load 0: p_mw is NaN" in message
