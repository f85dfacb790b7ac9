"""Machines and islands in time: they ring down at the computed mode, and settle on their droops."""

import json

import numpy as np
import pandas as pd
import pytest

import srgopt
from srgopt.cli import main
from tests.builders import make_network, make_scenario
from tests.records import TWO_AREA, line

RAW = TWO_AREA / "two_area.raw"
NO_POWER = pd.DataFrame({"name": ["c1", "c2"], "p_mw": [0, 20], "q_mvar": 0})


@pytest.mark.parametrize(("name", "network_model"), [("pss", "dynamic"), ("static", "phasor")])
def test_a_small_step_rings_at_the_inter_area_mode(name, network_model):
    path = TWO_AREA / f"{name}.dyr"
    run = srgopt.simulate(RAW, dynamics=path, network_model=network_model, duration_s=8)
    sought = run.modes.values[run.sought_mode]
    assert 0.6 < sought.imag / (2 * np.pi) < 0.64 and not run.left_range
    assert run.real_per_s == pytest.approx(sought.real, rel=0.01)
    assert 2 * np.pi * run.hz == pytest.approx(sought.imag, rel=1e-3)


def test_an_island_settles_at_the_frequency_of_its_droops_however_far_it_turns():
    case = make_network([{"number": 1, "kind": 3}, (2, 60, 10), 3], [(1, 2), (2, 3)], ())
    plants = [{"bus": 1, "model": "gfm"}, {"bus": 3, "model": "gfm", "rating_mva": 50}]
    scenario = make_scenario(
        case, [x | {"control": {"damping": 25, "inertia_s": 0.5}} for x in plants]
    )
    run = srgopt.simulate(scenario, NO_POWER, bus=2, step_mw=20, duration_s=0.8)
    change = run.traces.iloc[-1] - run.traces.iloc[0]
    assert not run.left_range and change["va_degree"].max() < -60
    assert change["p_mw"].tolist() == pytest.approx([40 / 3, 20 / 3], rel=0.04)
    assert change["frequency_hz"].tolist() == pytest.approx([-50 * 20 / 150 / 25] * 2, rel=0.04)
    assert srgopt.simulate(scenario, NO_POWER, duration_s=0.6).matching_mode is not None


def test_a_run_stops_where_a_limiter_starts_to_act(tmp_path):
    text = (TWO_AREA / "pss.dyr").read_text() + line(1, "TGOV1", VMAX=0.785)
    (tmp_path / "a.dyr").write_text(text + "1 'PSS9' 1 /\n")
    arguments = [str(RAW), "--dynamics", str(tmp_path / "a.dyr"), "--leave-out", "unknown"]
    step = ["--step-mw", "100", "--bus", "7", "--duration", "1.5"]
    assert main(["simulate", *arguments, *step, "-q", "--out", str(tmp_path)]) == 4
    data = json.loads((tmp_path / "simulation.json").read_text())
    assert data["limiter"] == "the TGOV1 valve position (VMIN, VMAX) of machine 1"
    assert 0.1 < data["duration_s"] < 1.5 and "left out, as asked" in " ".join(data["notes"])


def test_init_writes_a_scenario_with_the_machines(tmp_path):
    (tmp_path / "a.dyr").write_text((TWO_AREA / "stressed.dyr").read_text() + "1 'PSS9' 1 /\n")
    arguments = ["init", str(RAW), "--dynamics", str(tmp_path / "a.dyr"), "--out", str(tmp_path)]
    assert main(arguments) == 2
    assert main([*arguments, "--leave-out", "PSS9"]) == 0
    plan = srgopt.plan(tmp_path / "two_area.toml", "none")
    assert len(plan.scenario.machines) == 4 and plan.stable is not None
    assert plan.scenario.stability.min_damping_ratio == 0.03
    assert any("1 PSS9" in note for note in plan.notes)
