"""Certified plans of islands and machines, against the eigenvalues of true power flows."""

import json
from dataclasses import replace

import numpy as np
import pytest

import srgopt
from srgopt.certification.certificate import recheck
from srgopt.certification.limiters import check_limiters, crossing
from srgopt.certification.region import Region, RegionSet
from srgopt.certification.sited.regions import certify_around
from srgopt.certification.storage import from_json, to_json
from srgopt.dispatch.problem import Period, Problem
from srgopt.dispatch.solve import solve
from srgopt.dynamics.modal.load_shift import load_slopes
from srgopt.dynamics.modal.modes import find_modes, sensitivities
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.dynamics.network.circuit import build_circuit
from srgopt.geometry.polygon import Polygon
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.implied import voltage_slopes
from srgopt.powerflow.newton import power_flow
from srgopt.powerflow.reach import reach
from srgopt.search.angles import margins_of
from srgopt.studies.common.verify import inside
from srgopt.system.settings import Uncertainty
from tests.dynamics.test_free_angle import awkward
from tests.records import TWO_AREA, line


@pytest.fixture(scope="module")
def island():
    return srgopt.plan("ieee14-island")


@pytest.fixture(scope="module")
def two_area():
    return srgopt.plan("two-area-stressed")


def test_the_island_and_the_two_areas_cost_little_more_than_their_best(island, two_area):
    assert island.certified and 6105.8 < island.cost < 1.08 * 6105.8
    assert two_area.certified and 99_250 < two_area.cost < 1.03 * 99_250
    (period,) = two_area.periods
    assert period.before.modes.least_damped.damping_ratio < 0
    assert period.modes.least_damped.damping_ratio > 0.03


@pytest.mark.parametrize("name", ["island", "two_area"])
def test_power_flows_in_the_regions_keep_the_loads_in_range_and_are_stable(name, request):
    plan, rng = request.getfixturevalue(name), np.random.default_rng(0)
    (certificate,), point, scenario = plan.certificates, plan.periods[0].point, plan.scenario
    model, held = SmallSignalModel(scenario), 0
    for size in np.tile([0.1, 0.3, 1.0], 15):
        steps = {
            "vm_pu": 0.002,
            "generator_p_mw": 4,
            "converter_p_mw": 0.4,
            "converter_q_mvar": 0.6,
        }
        moved = {
            key: getattr(point, key) + size * step * rng.uniform(-1, 1, len(getattr(point, key)))
            for key, step in steps.items()
        }
        state = settle(OperatingCase(scenario), replace(point, **moved), {}).point
        if certificate.contains(model.names, model.coordinates(state)):
            assert certificate.holds_loads(scenario.case, state.vm_pu)
            assert find_modes(model.at(state), model.coordinates(state)).stable
            held += 1
    assert held >= 4


def test_a_stored_certificate_is_checked_again_with_its_own_discs(two_area):
    data = json.loads(json.dumps(to_json(two_area.certificates[0])))
    model = SmallSignalModel(two_area.scenario)
    again = recheck(from_json(data, "plan.json", ""), [model])
    assert again.load_vm_pu == two_area.certificates[0].load_vm_pu
    assert again.separation.bordered_to == two_area.certificates[0].separation.bordered_to > 0
    with pytest.raises(srgopt.NotCertifiedError, match="no range for the voltage of the load at"):
        recheck(from_json(data | {"load_vm_pu": {}}, "plan.json", ""), [model])
    data["separation"]["discs_of_cell"][0].reverse()
    with pytest.raises(srgopt.InputError, match="only the lowest cells"):
        from_json(data, "plan.json", "")


def test_check_takes_a_plan_of_machines_by_its_own_certificate(two_area):
    checked = srgopt.check("two-area-stressed", two_area)
    assert checked.certified and checked.findings[0].source == "stored"
    assert checked.findings[0].clearance


def test_ranges_of_load_voltage_that_hold_an_unstable_point_are_refused(island):
    (certificate,), point = island.certificates, island.periods[0].point
    model, middle = SmallSignalModel(island.scenario), certificate.load_vm_pu.items()
    wide = {bus: np.mean(np.power(band, -2)) * np.array([1.6, 0.4]) for bus, band in middle}
    ranges = {bus: tuple(ends**-0.5) for bus, ends in wide.items()}
    lighter = model.at(replace(point, vm_pu=point.vm_pu * 1.5))
    assert find_modes(lighter, certificate.anchor).values[0].real > 0
    with pytest.raises(srgopt.NotCertifiedError):
        recheck(replace(certificate, load_vm_pu=ranges), [model])


def test_a_point_with_a_load_out_of_its_range_is_not_inside(island):
    (certificate,), point = island.certificates, island.periods[0].point
    model, other = SmallSignalModel(island.scenario), point.vm_pu + 0.02 * (np.arange(14) == 13)
    assert inside(certificate, model, point)
    assert not inside(certificate, model, replace(point, vm_pu=other))


def test_the_dispatch_keeps_a_load_in_its_range_with_the_clearance(island):
    scenario, anywhere = island.scenario, Region((Polygon.around(1.5, 4),), (0.9, 1.1))
    regions = dict.fromkeys(island.certificates[0].regions, anywhere)
    pool = RegionSet(regions, island.certificates[0].configuration, load_vm_pu={14: (0.95, 0.98)})
    (found,) = solve(Problem((Period(scenario, (pool,)),))).periods
    assert found.point.vm_pu[13] == pytest.approx(0.977, abs=1e-6)


def test_regions_round_an_unstable_power_flow_separate_but_are_refused_by_the_count(monkeypatch):
    for module in ("certificate", "sited.regions"):
        monkeypatch.setattr(f"srgopt.certification.{module}.check_anchor", lambda *_: None)
    plain = srgopt.plan("ieee14-island", "none")
    model, point = SmallSignalModel(plain.scenario), plain.periods[0].point
    options = {"windows": True, "margins": margins_of([model], [point], None), "grow": False}
    with pytest.raises(srgopt.NotCertifiedError, match="other than the free angle"):
        certify_around([model], model.coordinates(point)[None], **options)


def test_a_generator_that_is_neither_source_nor_machine_is_refused():
    result = srgopt.plan(awkward()[0].scenario)
    assert result.exit_code == 3 and "generator 1 at bus 4 is neither" in result.message


def one_machine(folder, records):
    """Machine 1 of the two areas, with bus 3 infinite."""
    (folder / "one.dyr").write_text(line(1, "GENROU", D=10) + records)
    prices = "".join(f"[[generator]]\nbus = {k}\ncost_per_mwh = {10 * k}\n" for k in (1, 2, 3, 4))
    (folder / "one.toml").write_text(
        f"[network]\ncase = '{TWO_AREA / 'two_area.raw'}'\ndynamics = 'one.dyr'\n"
        "frequency_hz = 60\ninfinite_bus = 3\n[dynamics]\nnetwork_model = 'phasor'\n"
        f"[stability]\nmin_decay_per_s = 0.01\n{prices}"
    )
    return srgopt.load_scenario(folder / "one.toml")


def test_the_dispatch_keeps_a_machine_off_its_governors_limit(tmp_path):
    scenario, said = one_machine(tmp_path, line(1, "TGOV1", VMAX=0.6)), []
    plan = srgopt.plan(scenario, progress=said.append)
    assert sum(text.startswith("Certifying") for text in said) == 1
    assert plan.certified and 0.58 * 900 < plan.periods[0].point.generator_p_mw[0] < 0.592 * 900


def test_a_limit_that_bites_between_the_corners_of_a_region_is_seen(tmp_path):
    (device,) = SmallSignalModel(one_machine(tmp_path, line(1, "SEXS", EMIN=0.95))).devices
    corners = np.array([[-0.35, 0.0], [0.35, 0.0], [0.35, 0.1], [-0.35, 0.1]])
    assert all(device.covers(np.append(corner, 1.0)) for corner in corners)
    assert not device.covers(np.array([0.0, 0.1, 1.0]))
    with pytest.raises(srgopt.NotCertifiedError, match="passes its limit"):
        check_limiters(
            "machine", device, Region((Polygon.hull(corners),), (1.0, 1.001)), corners[0]
        )


def test_the_reach_holds_the_machines_and_the_loads_at_every_corner_of_the_box():
    scenario = srgopt.load_scenario(TWO_AREA / "stressed.toml")
    point, holds = power_flow(scenario, [], []), hold_forms(scenario)
    found = reach(OperatingCase(scenario), point, holds, Uncertainty(load=0.01))
    spans, moved = abs(found.generators).sum(axis=2), []
    for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        errors = np.zeros(11)
        errors[[6, 8]] = 0.01 * np.array(signs)
        state = settle(OperatingCase(scenario, load_error=errors), point, holds).point
        moved.append(abs(state.at_ports(scenario.ports) - found.centre))
        assert np.all(abs(np.clip(state.vm_pu, *found.bus_vm_pu[1:]) - state.vm_pu) < 1e-9)
    assert found.bounded and np.all(np.max(moved, axis=0) <= spans + 1e-9)
    assert np.max(moved, axis=0)[2, 0] > 0.8 * spans[2, 0] > 0


@pytest.mark.parametrize("name", ["island", "two_area"])
def test_the_slopes_of_a_mode_follow_the_loads_voltages(name, request):
    plan = request.getfixturevalue(name)
    scenario, point, (certificate,) = plan.scenario, plan.periods[0].point, plan.certificates
    model = SmallSignalModel(scenario)
    lower = replace(point, vm_pu=point.vm_pu - 5e-4, generator_p_mw=point.generator_p_mw - 0.2)
    state = settle(OperatingCase(scenario), lower, {}).point
    here, there = (find_modes(model.at(x), model.coordinates(x)) for x in (point, state))
    ranges = {bus: (point.vm_pu[bus - 1],) * 2 for bus in certificate.load_vm_pu}
    at, mode = model.coordinates(point), np.array([here.least_damped.value])
    fixed, step = model.over(ranges, at).unturned(), model.coordinates(state) - at
    by_ports = np.sum(sensitivities(fixed, at, mode)[1] * step)
    by_loads = load_slopes(fixed, at, mode)[0] @ np.tensordot(voltage_slopes(scenario, point), step)
    true = there.least_damped.value - mode[0]
    assert abs(by_ports + by_loads - true) < 0.1 * abs(by_ports - true)


@pytest.mark.parametrize(("name", "plant"), [("island", "gfl3"), ("two_area", "machine 1")])
def test_check_gives_the_room_of_each_plant(name, plant, request):
    plan = request.getfixturevalue(name)
    scenario, point = plan.scenario, plan.periods[0].point
    (finding,) = srgopt.check(scenario, plan).findings
    row = next(x for x in finding.rooms if (x.name, x.unit) == (plant, "MW"))
    assert row.alone[0] < 0 <= row.alone[1] and row.estimate[0] <= row.alone[0]
    key, place = ("converter_p_mw", 2) if name == "island" else ("generator_p_mw", 0)
    less = getattr(point, key) - 0.1 * (np.arange(len(getattr(point, key))) == place)
    state = settle(OperatingCase(scenario), replace(point, **{key: less}), {}).point
    model = SmallSignalModel(scenario)
    here, there = (find_modes(model.at(x), model.coordinates(x)) for x in (point, state))
    true = (here.least_damped.excess_per_s - there.least_damped.excess_per_s) / 0.1
    assert row.slope_per_s == pytest.approx(true, rel=0.02)


def test_the_added_resistance_acts_in_full_on_an_islands_fast_modes(island, monkeypatch):
    """A plain resistor would leave the power flow no steady state, but is otherwise the model."""
    model, point = SmallSignalModel(island.scenario), island.periods[0].point

    def plain(*arguments):
        circuit = build_circuit(*arguments)
        return replace(circuit, washed_out=0 * circuit.washed_out)

    monkeypatch.setattr("srgopt.dynamics.model.build_circuit", plain)
    own, mode = model.at(point), island.periods[0].modes.rightmost.value
    matrices = own.linearise(model.coordinates(point))
    assert abs(own.loop(matrices).whole(matrices).eigenvalues() - mode).min() < 0.01


def test_a_large_fleet_is_certified_without_growth(two_area, monkeypatch):
    monkeypatch.setattr("srgopt.certification.sited.regions.LARGE_FLEET", 4)
    monkeypatch.setattr("srgopt.certification.sited.regions.grown", None)
    model, point = SmallSignalModel(two_area.scenario), two_area.periods[0].point
    margins = margins_of([model], [point], None)
    found = certify_around([model], model.coordinates(point)[None], windows=True, margins=margins)
    assert inside(found, model, point) and found.separation.bordered_to > 0
    assert found.separation.boundary.decay(0.0) > 3 * model.decay


def test_the_loads_ranges_are_written_as_a_table(two_area, tmp_path):
    srgopt.save(two_area, tmp_path, html=False)
    rows = np.loadtxt(tmp_path / "load_ranges.csv", delimiter=",", skiprows=1)
    assert {row[1]: tuple(row[2:]) for row in rows} == two_area.certificates[0].load_vm_pu


def test_the_equivalent_of_an_area_may_carry_many_times_its_mbase(tmp_path):
    scenario = one_machine(tmp_path, "")
    (tmp_path / "one.dyr").write_text(line(1, "GENCLS", H=60, D=100))
    raw = (
        (TWO_AREA / "two_area.raw").read_text().replace("900.0, 0.0025, 0.25", "100.0, 0, 0.03", 1)
    )
    (tmp_path / "area.raw").write_text(raw)
    text = (tmp_path / "one.toml").read_text().replace(str(TWO_AREA / "two_area.raw"), "area.raw")
    (tmp_path / "one.toml").write_text(text)
    plan = srgopt.plan(scenario.source)
    assert plan.certified and plan.periods[0].point.at_ports(plan.scenario.ports)[0, 0] > 7


def test_the_plane_of_a_knee_is_where_saturation_starts(tmp_path):
    (device,) = SmallSignalModel(one_machine(tmp_path, "")).devices
    rest, reach = np.array([[0.0, 0.0, 0.9]]), np.array([0.02, 0.02, 0.005])
    knee = 0.9 - device.past_knee(rest)[0]
    *normal, offset = crossing(device.past_knee, rest + np.array([0, 0, knee - 0.898]), reach)
    assert normal @ np.array([0, 0, knee]) == pytest.approx(offset, abs=5e-4)
    assert normal[1] / normal[2] == pytest.approx(-device.equations.stator.imag, rel=0.02)
    assert crossing(device.past_knee, rest + np.array([0, 0, knee - 0.8]), reach) is None
    a = device.state_space(np.array([[0.0, 0.0, knee - 0.01], [0.0, 0.0, knee - 0.001]])).a
    b = device.state_space(np.array([[0.0, 0.0, knee + 0.01]])).a
    assert abs(a[1, 2, 2] - a[0, 2, 2]) < 1e-6 < abs(b[0, 2, 2] - a[1, 2, 2])


@pytest.mark.parametrize("chosen", ["", "clearance_degree = 0.3\n"])
def test_only_the_default_clearances_give_way(chosen, tmp_path):
    """The governor's range is narrower than the clearance."""
    scenario = one_machine(tmp_path, line(1, "TGOV1", VMIN=0.6, VMAX=0.61))
    text = (tmp_path / "one.toml").read_text()
    (tmp_path / "one.toml").write_text(text.replace("[stability]\n", f"[stability]\n{chosen}"))
    plan = srgopt.plan(scenario.source)
    assert plan.certified == (not chosen) == any("a tenth" in note for note in plan.notes)
