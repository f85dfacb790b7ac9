"""The soundness campaign: its judge against other routes, its search, and a short run."""

import json
from dataclasses import replace

import numpy as np
import pytest

import srgopt
from benchmarks.soundness import flow, kinds, studies
from benchmarks.soundness.__main__ import main
from benchmarks.soundness.files import write_scenario
from benchmarks.soundness.judge import judge
from benchmarks.soundness.model import Model
from benchmarks.soundness.search import Region, holds_state
from benchmarks.soundness.systems import Bus, Line, Plant, Source, System, ThreeWinding
from tests.reference import Reference

SQUARE = [[0.0, -0.1], [0.5, -0.1], [0.5, 0.1], [0.0, 0.1]]
REGION = {"polygons": [SQUARE], "vm_pu": [0.94, 1.06], "va_degree": None}


def feeder(*reactances, **control):
    lines = tuple(Line(1, 2, x * (0.1 + 1j)) for x in reactances)
    plant = Plant("plant", 2, "gfl", 100.0, 5.0, control)
    return System((Bus(), Bus()), lines, (Source(1, 50.0, 300.0, 300.0),), (plant,), infinite_bus=1)


def rightmost(system, *row):
    return Model(system).eigenvalues(np.array([[row]], dtype=float)).real.max()


@pytest.mark.parametrize("seed", range(12))
def test_the_judge_has_the_modes_of_the_plain_reference(seed, tmp_path):
    rng = np.random.default_rng(seed)
    system = kinds.fleet(rng)
    reference = Reference(srgopt.load_scenario(write_scenario(system, tmp_path)))
    point = rng.uniform([0, -0.3, 0.95, -30], [0.9, 0.3, 1.05, 30], (len(system.plants), 4))
    own, plain = Model(system).eigenvalues(point[None])[0], reference.eigenvalues(point)
    slow = own[np.abs(own) < 300]
    assert len(slow) > 10
    assert np.abs(slow[:, None] - plain).min(axis=1).max() < 0.02


@pytest.mark.parametrize("name", kinds.KINDS)
def test_drawn_plants_rest_at_their_equilibria(name):
    system = kinds.KINDS[name].draw(np.random.default_rng(0))
    v_bus, i_bus = np.array([1.01 * np.exp(0.4j)]), np.array([0.5 + 0.3j])
    for plant in system.plants:
        equations = plant.equations(system.frequency_hz)
        x, references = equations.equilibrium(v_bus, i_bus)
        assert np.abs(equations.derivatives(x, v_bus, references)).max() < 1e-8


def test_a_star_with_a_negative_leg_and_an_open_winding_is_one_inductor():
    line = feeder(0.1)
    star = ThreeWinding((1, 2, 3), (0.012 + 0.12j, -0.002 - 0.02j, 0.01 + 0.14j))
    wound = replace(line, buses=(Bus(),) * 3, lines=(), transformers=(star,))
    assert rightmost(wound, 0.8, 0, 1, 0) == pytest.approx(rightmost(line, 0.8, 0, 1, 0))


def test_the_fast_mode_of_an_l_filter_with_no_lag_is_found():
    """Another independent model gives +8,035 1/s."""
    control = kinds.L_FILTER | {"filter_l": 0.15, "current_kp": 1, "feedforward_s": 0}
    assert rightmost(feeder(0.4, **control), 1, -0.13, 0.94, 0) == pytest.approx(8035, rel=0.01)


def test_the_state_after_an_outage_is_that_of_the_closed_form():
    """With an L filter, a plant keeps P and Q at its bus. For Q = 0, V⁴ − V² + (X·P)² = 0."""
    system = feeder(1, 1, **kinds.L_FILTER)
    system = replace(system, lines=(Line(1, 2, 0.5j),) * 2)
    idle = flow.State(np.ones(2, dtype=complex), np.zeros(1, dtype=complex), np.zeros(1))
    after = flow.moved(system, idle, system.without_line(0), np.array([0.8 + 0j]))
    assert abs(after.voltages[1]) ** 2 == pytest.approx(0.8)
    assert flow.moved(system, idle, system.without_line(0), np.array([1.1 + 0j])) is None


@pytest.mark.parametrize(
    "pocket",
    [
        {"curve": "tanh", "curve_vm": 1.0137, "curve_width": 1e-4, "curve_q": 0.01},
        {"schedule_i_d": 0.4637, "schedule_width": 1e-4, "schedule_gain": 20},
    ],
)
def test_the_search_finds_a_narrow_pocket(pocket):
    claim, rng = {"certified": True, "regions": {"plant": REGION}}, np.random.default_rng(0)
    sound = judge(feeder(0.3), claim, rng, 200)
    assert not sound.false
    assert 200 <= sound.points < 260
    assert judge(feeder(0.3, sensor_s=0.01, **pocket), claim, rng, 200).false


def test_a_damping_ratio_is_demanded_only_inside_its_band():
    point = np.array([[[0.5, 0, 1, 0]]], dtype=float)
    modes = Model(feeder(0.3)).eigenvalues(point)[0]
    slow = modes[np.abs(modes.imag) < 2 * np.pi * 40]
    least = (-slow.real / np.abs(slow)).min()

    def excess(**rule):
        return Model(replace(feeder(0.3), stability=rule)).excess(point)[0]

    assert excess(min_damping_ratio=least) == pytest.approx(0, abs=1e-9)
    assert excess(min_damping_ratio=1.1 * least) > 0
    assert excess(min_damping_ratio=1.1 * least, damping_up_to_hz=1) < 0


def test_windows_hold_after_a_common_turn():
    regions = [Region.read(REGION | {"va_degree": window}) for window in ([0, 2], [10, 12])]
    assert holds_state(regions, np.array([[0.2, 0, 1, 31], [0.2, 0, 1, 42.9]]))
    assert not holds_state(regions, np.array([[0.2, 0, 1, 31], [0.2, 0, 1, 43.1]]))
    assert not holds_state(regions, np.array([[0.51, 0, 1, 1], [0.2, 0, 1, 11]]))


def test_a_plan_is_false_for_a_weaker_line_after_its_outage(tmp_path):
    rng, system = np.random.default_rng(0), replace(feeder(0.4, 0.4), outages=(0,))
    _, result = studies.plan(system, tmp_path, rng)
    verdict = judge(system, result, rng, 100)
    assert verdict.points
    assert not verdict.false + verdict.wrong
    # The two circuits in parallel are as before, so only the state after the outage tells.
    verdict = judge(replace(feeder(0.3, 0.6), outages=(0,)), result, rng, 100)
    assert verdict.false
    assert all("line 1" in text for text in verdict.false + verdict.wrong)


def test_a_tolerance_that_is_overstated_is_false(tmp_path):
    rng, system = np.random.default_rng(0), replace(feeder(0.4), buses=(Bus(), Bus(0.3 + 0.1j)))
    system = replace(system, tables={"uncertainty": {"load": 0.05, "shortfall": 0.1}})
    _, result = studies.plan(system, tmp_path, rng)
    verdict = judge(system, result, rng, 30)
    assert verdict.points
    assert not verdict.false
    result["periods"][0]["tolerance"]["load"] = 0.8
    assert "loads times" in judge(system, result, rng, 30).false[0]


def test_a_short_campaign_finds_nothing_and_resumes(tmp_path, capsys):
    arguments = ["--out", str(tmp_path), "--points", "200", "--seeds", "2", "--kinds", "l-filter"]
    assert main(arguments) == 0
    with (tmp_path / "trials.jsonl").open("a") as log:
        log.write('{"kind": "not')
    assert main([*arguments, "notch", "outages"]) == 0
    trials = [json.loads(line) for line in (tmp_path / "trials.jsonl").read_text().splitlines()]
    assert [each["kind"] for each in trials] == ["l-filter", "notch", "outages"]
    assert sum(each["points"] for each in trials) >= 400
    assert "| **All** | 3 |" in capsys.readouterr().out


def test_a_crash_leaves_a_reproducer(tmp_path, monkeypatch):
    monkeypatch.setattr(srgopt, "plan", lambda scenario: 1 / 0)
    assert main(["--out", str(tmp_path), "--seeds", "0", "--kinds", "delay"]) == 1
    assert "ZeroDivisionError" in (tmp_path / "delay-0" / "finding.txt").read_text()
    assert srgopt.load_scenario(tmp_path / "delay-0" / "scenario.toml").converters
