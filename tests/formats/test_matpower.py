"""MATPOWER cases, with the forms that are known to break other tools."""

import numpy as np
import pytest
from hypothesis import given
from pypower.api import case9, ext2int, makeYbus
from scipy.io import savemat

from srgopt.formats.case import read_case
from srgopt.formats.matpower.statements import read_fields
from srgopt.formats.scenario import load_scenario, scenario_from_dict
from srgopt.system.errors import InputError
from srgopt.system.network import PolynomialCost
from srgopt.system.validate import check_costs, check_scenario
from tests.formats.fuzzing import edits, quick
from tests.formats.samples import (
    BRANCH,
    BUS,
    GEN,
    GENCOST,
    admittance,
    case_text,
    damaged,
    refusal,
    saved,
    stock_case,
)

KILOWATTS_AND_OHMS = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@pytest.fixture
def load(tmp_path):
    def load(converters=(), infinite_bus=None, **tables):
        path = saved(tmp_path, "three.m", case_text(**tables))
        plant = {"model": "gfl", "rating_mva": 40, "cost_per_mwh": 1}
        data = {
            "network": {"case": path.name, "frequency_hz": 50, "infinite_bus": infinite_bus},
            "converter": [plant | {"name": f"c{k}"} | x for k, x in enumerate(converters)],
        }
        return scenario_from_dict(data, tmp_path / "s.toml")

    return load


def assert_admittance_is_pypowers(network, **tables):
    fields = read_fields(case_text(**tables), "t.m")
    case = ext2int({**fields, "baseMVA": 100.0})
    expected = makeYbus(100.0, case["bus"], case["branch"])[0].toarray()
    assert np.allclose(admittance(network), expected)


def test_taps_shifts_shunts_limits_and_costs(load):
    case = load().case
    assert_admittance_is_pypowers(case)
    assert case.branches.angle_max_degree.tolist() == [np.inf, 30, np.inf]
    assert case.branches.angle_min_degree.tolist() == [-np.inf, -30, -np.inf]
    assert case.generators.cost[0](10) == 0.01 * 100 + 20 * 10 + 5
    assert case.notes == ()


def test_kilowatts_and_ohms_are_converted(load):
    case = load(after=KILOWATTS_AND_OHMS).case
    assert case.buses.load_mw.tolist() == [0, 0.02, 0.06]
    assert case.branches.x_pu[0] == pytest.approx(0.1 / 121)


@pytest.mark.parametrize(("name", "load_mw"), [("case33bw", 3.715), ("case69", 3.8021)])
def test_stock_feeders_have_their_published_load(name, load_mw):
    assert read_case(stock_case(name)).buses.load_mw.sum() == pytest.approx(load_mw, rel=1e-4)


def test_base_kv_of_zero(load):
    assert_admittance_is_pypowers(load(bus=BUS.replace("110", "0")).case)


def test_rating_of_zero_is_no_limit(load):
    ratings = load(branch=BRANCH.replace("150", "0")).case.branches.rating_mva
    assert ratings.tolist() == [np.inf, 120, 90]


def test_cost_rows_longer_than_their_count(load):
    costs = load(gencost="2 0 0 2 20 5 99 99 99; 1 0 0 2 0 0 80 2400 99").case.generators.cost
    assert [cost(10) for cost in costs] == [205, 300]


def test_zero_cubic_term(load):
    costs = load(gencost="2 0 0 4 0 0.01 20 5; 2 0 0 4 0 0 30 0").case.generators.cost
    assert costs == (PolynomialCost((5, 20, 0.01)), PolynomialCost((0, 30)))


def test_piecewise_cost_that_is_non_convex_only_by_rounding(load):
    rows = "1 0 0 3 0 0 33.33 {} 100 1000; 2 0 0 2 30 0 0 0 0 0"
    case = load(gencost=rows.format(333.34)).case
    assert case.generators.cost[0](0) == 0
    assert case.generators.cost[0](33.33) == pytest.approx(333.3)
    assert "within rounding" in case.notes[0]
    assert "row 1: the piecewise cost is not convex at 33.33" in refusal(
        load, gencost=rows.format(500)
    )


def test_no_cost_table(load):
    scenario = load(gencost=None, converters=[{"bus": 2}])
    assert scenario.case.generators.cost == (None, None)
    assert "no cost for the generators at bus 1;" in refusal(check_costs, scenario)


def test_tap_on_a_branch_whose_ends_are_swapped(load):
    branch = BRANCH.replace("1 3 0.01", "3 1 0.01")
    assert_admittance_is_pypowers(load(branch=branch).case, branch=branch)
    assert not np.allclose(admittance(load(branch=branch).case), admittance(load().case))


def test_negative_reactance(load):
    branch = BRANCH.replace("0.15", "-0.05")
    assert_admittance_is_pypowers(load(branch=branch).case, branch=branch)


def test_bus_numbers_out_of_order_and_far_apart(load):
    after = "mpc.bus(:,1) = [9e9 7 500]; mpc.gen(:,1) = [9e9 7];"
    after += "mpc.branch(:,1:2) = [9e9 7; 7 500; 9e9 500];"
    scenario = load(after=after, converters=[{"bus": 500}])
    assert scenario.case.buses.number.tolist() == [9_000_000_000, 7, 500]
    assert scenario.converter_rows.tolist() == [2]
    assert np.allclose(admittance(scenario.case), admittance(load().case))


def test_isolated_buses(load):
    bus = BUS + "4 4 7 0 0 0 1 1 0 110 1 1.1 0.9; 5 1 0 0 0 0 1 1 0 110 1 1.1 0.9"
    scenario = load(bus=bus)
    assert scenario.energised.tolist() == [True, True, True, False, False]
    assert "7 MW of load is at buses marked as isolated" in scenario.case.notes[0]
    message = refusal(load, bus=bus, converters=[{"bus": 4}, {"bus": 5}])
    assert "bus 4 is marked as isolated" in message
    assert "bus 5 is isolated" in message


def test_several_islands_each_with_its_reference(load):
    scenario = load(
        bus=BUS + "4 1 7 0 0 0 1 1 0 110 1 1.1 0.9; 5 3 0 0 0 0 1 1 0 110 1 1.1 0.9",
        gen=GEN + "5 0 0 10 -10 1 100 1 20 0",
        branch=BRANCH + "4 5 0 0.1 0 0 0 0 0 0 1 0 0",
        gencost=GENCOST + "2 0 0 3 0 9 0",
    )
    assert scenario.reference_rows.tolist() == [0, 4]


def test_several_units_on_the_slack_bus_and_one_out_of_service(load):
    gen = GEN + "1 0 0 9 -9 1.02 100 1 20 0; 1 0 0 9 -9 1.02 100 0 30 0"
    units = load(gen=gen, gencost=GENCOST * 2).network.generators
    assert units.bus.tolist() == [1, 2, 1, 1]
    assert units.p_max_mw[units.in_service].tolist() == [200, 80, 20]


def test_two_converters_on_one_bus(load):
    scenario = load(converters=[{"bus": 2}, {"bus": 2, "model": "gfm"}])
    assert scenario.converter_rows.tolist() == [1, 1]
    assert scenario.network.live_generators.tolist() == [True, False]


def test_converter_on_the_infinite_bus(load):
    kept = load(converters=[{"bus": 1, "replaces_generators": False}], infinite_bus=1)
    assert kept.network.live_generators.all()
    assert kept.reference_rows.tolist() == [0]
    assert "at the infinite bus 1" in load(converters=[{"bus": 1}], infinite_bus=1).case.notes[0]


@pytest.mark.parametrize(
    ("after", "cause"),
    [
        ("mpc.dcline = [1 2 1 10 9];", "dcline: has 5 columns, but needs 17"),
        ("mpc.dcline = [1 8 1 0 0 0 0 1 1 0 9 0 0 0 0 0 0];", "dcline row 1: an end is at an"),
        ("mpc.gen = [mpc.gen [0 0 0 0 0 0; 0 80 NaN 50 -20 20]];", "gen row 2: its capability"),
        ("mpc.reserves.req = 5;", "reserve requirements are not supported"),
        ("mpc.bus(3, 3) = NaN;", "bus row 3: load_mw is nan"),
        ("mpc.bus(3, 1) = 2;", "bus 2 is listed twice"),
        ("mpc.bus(3, 1) = 2.5;", "is 2.5, not a whole number"),
        ("mpc.bus(3, 12) = 0.8;", "bus 3: the voltage limits"),
        ("mpc.branch(1, 2) = 8;", "branch row 1: there is no bus 8"),
        ("mpc.branch(1, 6) = -5;", "negative rating"),
        ("mpc.gen(1, 10) = 300;", "p_min_mw (300) above p_max_mw (200)"),
        ("mpc.gencost = mpc.gencost(1, :);", "each of the 2 generators"),
        ("mpc.gencost(1, 4) = 5;", "NCOST asks for 5 values"),
        ("mpc.bus = mpc.bus(:, 1:9);", "has 9 columns, but needs 13"),
        ("mpc.baseMVA = 0;", "baseMVA: is 0"),
    ],
)
def test_what_would_change_the_result_is_refused(load, after, cause):
    assert cause in refusal(load, after=after)


def test_what_cannot_change_the_result_loads(load):
    after = "mpc.dcline = [1 2 0 10 9]; mpc.gencost = [mpc.gencost; 2 0 0 1 0 0 0; 2 0 0 1 0 0 0];"
    case = load(after=after + "mpc.bus_geo = [1 2];").case
    assert case.generators.cost == load().case.generators.cost
    assert "bus_geo" in case.notes[0]


def test_a_pump_in_a_pglib_case_is_an_ordinary_generator(tmp_path):
    text = case_text(after="mpc.gen(2, [4 5 9 10]) = [0.5 0 0 -1000];")
    case = read_case(saved(tmp_path, "a.m", "% IEEE PES Power Grid Library\n" + text))
    assert case.generators.p_min_mw[1] == -1000
    assert "only draw power" in case.notes[0]


def test_version_1(tmp_path):
    text = case_text().replace("mpc = ", "[baseMVA, bus, gen, branch, areas, gencost] = ")
    case = read_case(saved(tmp_path, "old.m", text.replace("mpc.", "")))
    assert case.buses.load_mw.tolist() == [0, 20, 60]


@pytest.mark.parametrize("as_structure", [True, False])
def test_mat_files(tmp_path, as_structure):
    case = case9() | {"bus_name": np.array(list("abcdefghi"), dtype=object)}
    case |= {"gen": case["gen"][:1], "gencost": case["gencost"][:1]}
    savemat(tmp_path / "nine.mat", {"grid": case} if as_structure else case)
    network = read_case(tmp_path / "nine.mat")
    assert network.buses.load_mw.sum() == 315
    assert network.generators.cost == (PolynomialCost((150, 5, 0.11)),)
    assert np.allclose(admittance(network), admittance(read_case(case9())))


def test_other_files_are_refused(tmp_path):
    assert "not a readable .mat" in refusal(read_case, saved(tmp_path, "a.mat", "text" * 50))
    assert "with -v7" in refusal(read_case, saved(tmp_path, "a.mat", "# Created by Octave 9"))
    assert "not a pandapower network" in refusal(read_case, saved(tmp_path, "a.json", "[]"))
    assert "has no baseMVA, bus" in refusal(read_case, saved(tmp_path, "a.m", ""))
    assert "those end in .m" in refusal(read_case, saved(tmp_path, "a.dgs", ""))


@quick
@given(edits)
def test_a_damaged_case_is_sound_or_refused(tmp_path, edits):
    path = saved(tmp_path, "a.m", damaged(case_text(after=KILOWATTS_AND_OHMS), edits))
    try:
        scenario = load_scenario(path)
    except InputError as error:
        assert all(fault.file == str(path) and fault.cause for fault in error.faults)
    else:
        check_scenario(scenario)
