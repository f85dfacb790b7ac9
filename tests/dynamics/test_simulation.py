import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from srgopt.cli import main
from srgopt.dynamics.devices.converters import Gfl
from srgopt.dynamics.transient.nonlinear import RISE_S
from srgopt.dynamics.transient.ringdown import slowest_mode
from srgopt.studies.plan.run import plan
from srgopt.studies.simulate import simulate
from srgopt.system.controls import GflControl
from srgopt.system.errors import InputError
from tests.builders import make_network, make_scenario

BARE = {"filter_c": 0, "transformer_l": 0, "transformer_r": 0}
LINE = make_network((1, 2), ((1, 2, 0.05, 0.3),))


class Lag:
    """A custom model: a lagging constant-power source behind a conductance."""

    def __init__(self, control, frequency_hz):
        pass

    def equilibrium(self, v_bus, i_bus):
        source, power = i_bus + 0.5 * v_bus, v_bus * np.conj(i_bus)
        return np.array([source.real, source.imag]), {"p_pu": power.real, "q_pu": power.imag}

    def derivatives(self, x, v_bus, references):
        wanted = np.conj((references["p_pu"] + 1j * references["q_pu"]) / v_bus)
        rate = 10 * (wanted - self.current(x, v_bus))
        return np.array([rate.real, rate.imag])

    def current(self, x, v_bus):
        return x[0] + 1j * x[1] - 0.5 * v_bus


def table(*powers):
    return pd.DataFrame(powers, columns=["name", "p_mw", "q_mvar"])


def assert_agrees(run):
    assert run.real_per_s == pytest.approx(run.modes.rightmost.real_per_s, rel=0.05)
    assert run.hz == pytest.approx(run.modes.rightmost.hz, rel=0.05, abs=0.01)


def test_the_plain_optimum_grows_as_its_eigenvalue_says():
    run = simulate("ieee14-gfl", plan("ieee14-gfl", method="none"))
    assert_agrees(run)
    assert (run.real_per_s, 2 * np.pi * run.hz) == pytest.approx((19.95, 87.55), rel=0.05)
    assert run.left_range and run.exit_code == 4
    assert np.isfinite(run.traces.to_numpy()).all()


def test_the_command_on_a_stable_dispatch(tmp_path):
    path = tmp_path / "setpoints.csv"
    powers = ("gfl2", 60, 0), ("gfl3", 60, 0), ("gfl6", 45, 0), ("gfl8", 40, 0)
    table(*powers).to_csv(path, index=False)
    arguments = ["--setpoints", str(path), "--out", str(tmp_path), "--duration", "0.4", "-q"]
    assert main(["simulate", "ieee14-gfl", *arguments]) == 0
    data = json.loads((tmp_path / "simulation.json").read_text())
    for key, value in data["simulated_mode"].items():
        assert value == pytest.approx(data["rightmost_mode"][key], rel=0.05)
    assert data["agrees"] and data["stable"] and not data["left_range"]
    traces = pd.read_csv(tmp_path / "traces.csv")
    assert traces["time_s"].iloc[-1] == 0.4
    assert traces["gfl8.p_mw"].iloc[0] == pytest.approx(40)
    assert (tmp_path / "traces.png").stat().st_size > 10_000


def test_a_large_step_between_two_inductors_matches_an_ode_reduced_on_paper():
    """An L filter on a line: the bus is of index 2, and its voltage is solved for here."""
    plant = {"bus": 2, "rating_mva": 50, "control": BARE}
    scenario = make_scenario(LINE, [plant], infinite_bus=1)
    run = simulate(scenario, table(("c1", 40, 10)), step_mw=15, step_mvar=5, duration_s=0.1)
    v0, z, omega0 = run.point.vm_pu[1] + 0j, (0.05 + 0.3j) / 2, 100 * np.pi
    i0, load = (0.8 - 0.2j) / v0, (0.3 - 0.1j) / v0
    gfl = Gfl(GflControl(**BARE), 50)
    x0, references = gfl.equilibrium(v0, i0)

    def voltage(t, x):
        phase = np.pi * min(t / RISE_S, 1)
        line = gfl.current(x, v0) - i0 - load * (1 - np.cos(phase)) / 2
        trial = v0 + np.array([0, 1, 1j])
        rates = gfl.derivatives(np.tile(x[:, None], 3), trial, references)
        slope = rates[2] + 1j * rates[3] - load * np.pi / RISE_S * np.sin(phase) / 2
        miss = v0 + z * line + z.imag / omega0 * slope - trial
        jacobian = miss[1:] - miss[0]
        d, q = np.linalg.solve([jacobian.real, jacobian.imag], [-miss[0].real, -miss[0].imag])
        return v0 + d + 1j * q

    times = run.traces.index.to_numpy()[10:]
    rates = lambda t, x: gfl.derivatives(x, voltage(t, x), references)  # noqa: E731
    states = solve_ivp(rates, (0, 0.1), x0, "LSODA", times, rtol=1e-9, atol=1e-10).y.T
    v = np.array([voltage(t, x) for t, x in zip(times, states, strict=True)])
    power = 50 * v * gfl.current(states.T, v).conj()
    assert np.ptp(power.real) > 0.1
    assert run.traces["p_mw", "c1"].to_numpy()[10:] == pytest.approx(power.real, abs=2e-3)
    assert run.traces["vm_pu", "c1"].to_numpy()[10:] == pytest.approx(abs(v), abs=2e-5)


def test_a_custom_model_with_feedthrough_behind_a_series_capacitor():
    case = make_network((1, 2, 3), ((1, 2, 0.1, 0.4), (2, 3, 0, -0.1)))
    plant = {"bus": 3, "model": f"{__file__}:Lag"}
    assert_agrees(simulate(make_scenario(case, [plant], infinite_bus=1), table(("c1", 70, 0))))


def test_a_gfm_beside_a_plant_that_is_off():
    plants = [{"bus": 2, "model": "gfm", "control": {"damping": 10}}]
    plants.append({"bus": 2, "can_disconnect": True})
    setpoints = table(("c1", 50, 0), ("c2", 0, 0)).assign(choice=["base", "off"])
    run = simulate(make_scenario(LINE, plants, infinite_bus=1), setpoints, duration_s=0.8)
    assert list(run.traces["p_mw"]) == ["c1"]
    assert_agrees(run)
    assert run.matching_mode == 0
    assert replace(run, real_per_s=1.1 * run.real_per_s).matching_mode is None


def test_a_collapse_or_a_short_run_gives_no_mode():
    scenario = make_scenario(LINE, [2], infinite_bus=1)
    collapse = simulate(scenario, table(("c1", 50, 0)), step_mw=1e4)
    assert collapse.left_range and collapse.real_per_s is None and collapse.exit_code == 4
    short = simulate(scenario, table(("c1", 50, 0)), duration_s=0.01)
    assert not short.left_range and short.real_per_s is None and len(short.traces) == 11


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"bus": 7}, "no bus 7"),
        ({"bus": 1}, "infinite bus"),
        ({"step_mw": 0}, "not 0"),
        ({"step_mvar": np.nan}, "finite"),
        ({"duration_s": -1}, "positive"),
        ({"duration_s": 1e9}, "at most"),
        ({"period": 2}, "from 1 to 1"),
    ],
)
def test_bad_experiments_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate(make_scenario(LINE, [2], infinite_bus=1), table(("c1", 50, 0)), **keys)


def test_a_large_slow_swing_is_not_taken_for_growth():
    t = np.arange(0, 8, 1e-3)[:, None]
    swing = 0.05 * np.exp(-3 * t) * np.cos(5 * t) + 0.01 * np.exp(-0.3 * t) * np.sin(3.5 * t)
    assert slowest_mode(swing, 1e-3) == pytest.approx(-0.3 + 3.5j, abs=0.01)


@pytest.mark.parametrize("slowest", [-0.7 + 90j, -3 + 0j, 6 + 40j])
@pytest.mark.parametrize("seconds", [1, 20])
def test_the_slowest_exponent_is_found_among_louder_ones(slowest, seconds):
    t = np.arange(0, min(seconds, 1.5) if slowest.real > 0 else seconds, 1e-3)[:, None]
    terms = np.exp(t * [slowest, -8 + 314j, -12, -5 + 70j]) * [1e-5, 1e-4, 1e-4, 1e-4]
    mix = np.random.default_rng(0).normal(size=(4, 3, 2)) @ [1, 1j]
    assert slowest_mode(1 + (terms @ mix).real, 1e-3) == pytest.approx(slowest, abs=0.02)
    assert slowest_mode(np.ones((500, 3)), 1e-3) is None


def test_a_well_damped_plant_is_read_before_its_close_modes_fade():
    strong = make_network((1, 2), ((1, 2, 0.02, 0.05),))
    run = simulate(make_scenario(strong, [2], infinite_bus=1), table(("c1", 90, 0)))
    assert run.modes.rightmost.real_per_s < -15
    assert run.matching_mode == 0
