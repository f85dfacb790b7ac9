"""Custom models: the droop converter against its published modes, and what a faulty one is told."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import srgopt
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.errors import InputError
from tests.builders import make_network, make_scenario
from tests.scanning import ROTATION, device_of

DROOP = Path(__file__).parents[2] / "examples" / "droop"
PUBLISHED = np.array([
    -2285.98497 + 6825.40997j, -2095.82930 + 6533.13995j, -1596.15319 + 233.60092j, -986.97045,
    -50.61567, -50.24422, -33.84052 + 255.46599j, -16.35252 + 35.19268j, -11.40272, -11.30331,
])  # fmt: skip
"""Test 23 of PowerSimulationsDynamics.jl, one of each pair."""

SOURCE = """\
import numpy as np

class Source:
    def __init__(self, control, frequency_hz):
        self.z, self.omega0 = complex(control["r"], 0.2), 2 * np.pi * frequency_hz

    def equilibrium(self, v_bus, i_bus):
        e = v_bus + self.z * i_bus
        return np.array([i_bus.real, i_bus.imag]), {"e_d": e.real, "e_q": e.imag}

    def derivatives(self, x, v_bus, references):
        e = references["e_d"] + 1j * references["e_q"]
        rate = self.omega0 / 0.2 * (e - v_bus - self.z * (x[0] + 1j * x[1]))
        return np.array([rate.real, rate.imag])

    def current(self, x, v_bus):
        return x[0] + 1j * x[1]
"""


def scenario_with(model, control=None, **keys):
    return make_scenario(converters=[{"bus": 2, "model": model, "control": control or {}}], **keys)


def source(tmp_path, old="", new=""):
    assert old in SOURCE
    (tmp_path / "mine.py").write_text(SOURCE.replace(old, new))
    return scenario_with(f"{tmp_path / 'mine.py'}:Source", {"r": 0.03})


def test_the_droop_converter_has_its_published_eigenvalues():
    device = device_of(scenario_with(f"{DROOP / 'droop.py'}:Droop", network={"frequency_hz": 60}))
    current, x = 0.4999950001 + 0.0051047131j, 0.0020626375
    v_bus = 1.00001 + 1j * x * current
    own = current * abs(v_bus) / v_bus
    model = device.state_space(np.array([[own.real, own.imag, abs(v_bus)]]))
    # The published line has no dynamics, so it is closed here and not by srgopt's network.
    values = np.linalg.eigvals(model.a[0] - model.b[0] @ (x * ROTATION) @ model.c[0])
    expected = np.union1d(PUBLISHED, PUBLISHED.conj())
    assert len(expected) == 15
    np.testing.assert_allclose(np.sort_complex(values), expected, rtol=1e-6)


def test_the_droop_converter_is_planned_certified_and_simulated():
    scenario = srgopt.load_scenario(DROOP / "scenario.toml")
    plan, model, rng = srgopt.plan(scenario), SmallSignalModel(scenario), np.random.default_rng(0)
    period = plan.periods[0]
    assert period.certified and set(period.references["droop6"]) == {"p_pu", "v_pu"}
    regions = plan.certificates[0].regions.values()
    for _ in range(30):
        corner = [
            [
                *rng.choice(x.polygons[0].vertices),
                *map(rng.choice, (x.vm_pu, x.va_degree or (0, 90))),
            ]
            for x in regions
        ]
        assert find_modes(model, np.array(corner)).stable
    simulation, mode = srgopt.simulate(scenario, plan), period.modes.rightmost
    assert simulation.real_per_s == pytest.approx(mode.real_per_s, rel=0.05)
    assert simulation.hz == pytest.approx(mode.hz, rel=0.01)


def test_a_source_behind_an_inductor_has_its_admittance(tmp_path):
    impedance = (0.03 + 0.2 * 40j / (100 * np.pi)) * np.eye(2) + 0.2 * ROTATION
    found = device_of(source(tmp_path)).admittance([0.5, 0.1, 1], 40j)[0, 0]
    np.testing.assert_allclose(found, np.linalg.inv(impedance), rtol=1e-7)


def test_the_references_in_a_result_give_the_planned_power(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    plant = {"bus": 2, "model": f"{tmp_path / 'mine.py'}:Source", "control": {"r": 0.03}}
    case = make_network(
        [1, (2, 0)], [(1, 2, 0.03, 0.3)], [{"bus": 1, "p_min_mw": -200, "cost": 50}]
    )
    plan = srgopt.plan(make_scenario(case, [plant], infinite_bus=1))
    sent, grid = plan.periods[0].references["c1"], plan.buses.vm_pu[0]
    current = (complex(sent["e_d"], sent["e_q"]) - grid) / (0.06 + 0.5j)
    power = 100 * (grid + (0.03 + 0.3j) * current) * current.conjugate()
    assert plan.converters.p_mw.item() == pytest.approx(100, abs=0.1)
    assert power.real == pytest.approx(100, abs=0.1)


def test_a_class_in_a_module(tmp_path, monkeypatch):
    (tmp_path / "vendor_models_for_test.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    device = device_of(scenario_with("vendor_models_for_test:Source", {"r": 0.1}))
    assert device.references(np.array([[1.0, 0, 1]]))["e_d"] == pytest.approx(1.1)
    with pytest.raises(InputError, match=r'test.toml: converter "c1": model: .*No module named'):
        device_of(scenario_with("vendor_models_for_none:Source"))


def test_devices_are_shared_until_the_file_changes(tmp_path):
    scenario = source(tmp_path)
    first = device_of(scenario)
    assert device_of(pickle.loads(pickle.dumps(scenario))) is first
    assert device_of(source(tmp_path, "0.2", "0.3")).identity != first.identity


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class Source:", "class Source", r"mine.py: line 3: running the file raised SyntaxError"),
        ("import numpy as np", "raise SystemExit(0)", "mine.py: line 1: .*SystemExit"),
        ("class Source:", "class Sauce:", 'has no class "Source"; did you mean "Sauce"'),
        ("def current", "def currant", "lacks the method current"),
        ('["r"]', '["x"]', r"mine.py: line 5: Source\(control, frequency_hz\) raised KeyError"),
        (", frequency_hz):", "):", r"mine.py: Source\(control, frequency_hz\) raised TypeError"),
        ("e = references", "e = np.linalg.inv(0) + references", "mine.py: line 12: .*LinAlgError"),
        ("(e - v_bus", "(e - (v_bus if v_bus else 1)", "line 13: .*its arguments are arrays"),
        ("self.z * i_bus", "self.z * i_bus + 1e-5", r"no equilibrium: x\[0\] changes at 0.0157"),
        ("return x[0] +", "return -x[0] +", "the current at rest differs from i_bus by 0.2 pu"),
        ("e = v_bus +", "e = np.sqrt(-v_bus.real) +", "the equations are not finite"),
        ("[rate.real, rate.imag]", "[rate.real]", r"derivatives: the rates must have the shape"),
        ("[rate.real, rate.imag]", "[rate, rate]", "must be real numbers, not complex128"),
        ("np.array([rate.real, rate.imag])", "[rate.real, 0]", "differ in shape"),
        ("return x[0] + 1j * x[1]", "pass", "current: the current must be numbers"),
        (', {"e_d": e.real, "e_q": e.imag}', "", "the states and a dictionary of references"),
        (', "e_q": e.imag', "", "two references or more"),
        ("rate = self", "rate = np.mean(x[0]) * self", "depends on the others in its batch"),
    ],
)
def test_a_faulty_model_is_told_why(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        device_of(source(tmp_path, old, new))
    assert 'converter "c1"' in str(caught.value)


def test_an_equilibrium_is_checked_wherever_it_is_used(tmp_path):
    device = device_of(source(tmp_path, "self.z * i_bus", "self.z * i_bus + (i_bus.real > 0.9)"))
    with pytest.raises(InputError, match=r"no equilibrium: .* at i_bus = 0.95\+0j and v_bus = 1"):
        device.state_space(np.array([[0.5, 0, 1], [0.95, 0, 1]]))


def test_a_missing_file():
    with pytest.raises(InputError, match=r"absent\.py: there is no such file"):
        device_of(scenario_with("absent.py:Source"))


def test_a_plant_that_behaves_differently_at_another_angle_is_refused(tmp_path):
    """Its resistance acts on the grid's d axis only, so turning the result would be wrong."""
    (tmp_path / "mine.py").write_text(
        SOURCE.replace("self.z * i_bus", "self.z * i_bus + 0.1 * i_bus.real").replace(
            "(e - v_bus", "(e - 0.1 * x[0] - v_bus"
        )
    )
    with pytest.raises(InputError, match="must behave alike at every angle"):
        device_of(scenario_with(f"{tmp_path / 'mine.py'}:Source", {"r": 0.03}))


@pytest.mark.parametrize(("name", "follows"), [("p_pu", True), ("P_ref", True), ("e_d", False)])
def test_a_plant_falls_short_if_it_is_sent_a_power_and_else_the_result_says_so(
    tmp_path, name, follows
):
    device = device_of(source(tmp_path, "e_d", name))
    assert device.follows == follows == ("no shortfall" not in device.assumptions[0])
