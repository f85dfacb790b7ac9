"""The dynamics against reference values, a second implementation, and other routes."""

from dataclasses import replace

import numpy as np
import pytest

from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.devices.converters import Gfl, Gfm
from srgopt.dynamics.devices.device import SEQUENCE, Response, StateSpace
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.modal import modes as modes_module
from srgopt.dynamics.modal.modes import estimate_modes, find_modes, sensitivities
from srgopt.dynamics.modal.winding import count_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.network import dynamic as grid_module
from srgopt.dynamics.sweep import controls, resolve, with_ghosts
from srgopt.formats.scenario import load_scenario
from srgopt.system.controls import GflControl, GfmControl
from srgopt.system.point import Configuration
from srgopt.system.settings import DynamicsSettings
from tests.builders import make_network, make_scenario, random_scenario
from tests.reference import Reference
from tests.stressed import stressed_scenario

EQUATIONS = [
    Gfl(GflControl(), 50),
    Gfm(GfmControl(), 50),
    Gfl(GflControl(feedforward_s=0), 60),
    Gfl(GflControl(feedforward_gain=0, filter_c=0, transformer_l=0, transformer_r=0), 50),
]


def random_coordinates(rng, count):
    return rng.uniform([-0.3, -0.5, 0.92, -40], [0.9, 0.5, 1.08, 40], (count, 4))


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        (
            EQUATIONS[0],
            [0.39789 + 1.27684j, -0.28923 - 0.05708j, 0.32268 + 0.23573j, -1.70561 + 1.04174j],
        ),
        (
            EQUATIONS[1],
            [1.19774 + 2.28643j, 9.42324 + 0.24425j, -7.05734 + 0.73554j, 1.71398 + 2.50514j],
        ),
    ],
)
def test_admittance_matches_the_reference_values(equations, expected):
    found = NonlinearDevice(equations).admittance([0.8 / 1.02, -0.2 / 1.02, 1.02], 20j * np.pi)
    assert found.ravel() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "share", "expected"),
    [
        ("ieee14-gfl", 0.3, -5.459 + 86.448j),
        ("ieee14-gfl", 0.9, 19.560 + 82.780j),
        ("ieee14-mixed", 0.3, -4.831),
        ("ieee14-mixed", 0.9, 23.783 + 118.483j),
        ("ieee39-mixed", 0.3, -1.327 + 68.482j),
        ("ieee39-mixed", 0.9, 3.986 + 63.253j),
        ("ieee118-mixed", 0.3, -0.549 + 79.116j),
        ("ieee118-mixed", 0.9, 5.412 + 75.161j),
    ],
)
def test_rightmost_eigenvalue_matches_the_reference_values(name, share, expected):
    model = SmallSignalModel(load_scenario(name))
    modes = find_modes(model, np.tile([share, 0.0, 1.0, 0.0], (len(model.names), 1)))
    assert modes.values[0] == pytest.approx(expected, abs=2e-3)
    assert modes.stable == (np.real(expected) < -0.5)
    assert 0.5 < sum(modes.rightmost.participation.values()) <= 1 + 1e-9


@pytest.mark.parametrize("equations", EQUATIONS)
def test_the_equilibrium_is_one_and_injects_the_current(equations):
    v_bus, i_bus = np.array([1.03 * np.exp(0.4j)]), np.array([0.6 - 0.3j])
    x, references = equations.equilibrium(v_bus, i_bus)
    assert np.abs(equations.derivatives(x, v_bus, references)).max() < 1e-9
    assert equations.current(x, v_bus) == pytest.approx(i_bus)


@pytest.mark.parametrize("equations", EQUATIONS)
def test_poles_and_residues_and_hold_forms_are_exact(equations):
    device = NonlinearDevice(equations)
    points, s = (
        random_coordinates(np.random.default_rng(0), 5)[:, :3],
        -0.5 + 1j * np.geomspace(0.1, 1e5, 9),
    )
    direct = SEQUENCE @ device.admittance(points, s) @ SEQUENCE.conj().T
    quick = Response(device.state_space(points)).at(s).transpose(2, 0, 1)
    assert quick == pytest.approx(direct.reshape(5, 9, 4), abs=1e-6)
    z = np.column_stack([np.ones(5), points])
    assert device.hold.true is None
    assert np.einsum("pi,fij,pj->fp", z, device.hold.forms, z) == pytest.approx(device.held(points))


def test_a_repeated_pole_loses_no_digits():
    matrix = np.zeros((1, 5, 5))
    matrix[0, :3, :3] = -2 * np.eye(3) + np.eye(3, k=1)
    matrix[0, 2, 3] = matrix[0, 3, 0] = 1
    assert Response(StateSpace(matrix)).at(np.array([1j])).ravel() == pytest.approx(
        0.5 / (1j + 2) ** 3
    )


@pytest.mark.parametrize("seed", range(12))
def test_modes_match_the_second_implementation(seed):
    scenario = random_scenario(seed, series_capacitors=seed % 3 == 0, resonances=seed % 2 == 0)
    choices = {scenario.converters[0].name: "off"} if seed % 4 == 1 else {}
    model = SmallSignalModel(scenario, Configuration.of(choices))
    coordinates = random_coordinates(np.random.default_rng(seed), len(model.names))
    theirs = Reference(scenario, model.configuration).eigenvalues(coordinates)
    ours = find_modes(model, coordinates).values
    for first, second in ((ours, theirs), (theirs[theirs.imag >= 0], ours)):
        slow = first[(np.abs(first) < 700) & (first.real > -60)]
        assert len(slow) and np.abs(slow[:, None] - second).min(axis=1).max() < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_the_port_impedance_closes_the_loop_at_each_mode(seed):
    model = SmallSignalModel(random_scenario(seed, converters=3, buses=4, series_capacitors=True))
    coordinates = random_coordinates(np.random.default_rng(seed), 3)
    values = find_modes(model, coordinates).values
    s = values[(values.imag > 20) & (values.imag < 200)][:1]
    loop = model.grid.sequence_impedance(s)[0]
    for k, matrix in enumerate(model.linearise(coordinates)):
        loop[:, 2 * k : 2 * k + 2] @= Response(StateSpace(matrix[None])).at(s).reshape(2, 2)
    assert np.abs(np.linalg.eigvals(loop) + 1).min() < 1e-6


def test_slopes_match_finite_differences():
    model = SmallSignalModel(load_scenario("ieee14-mixed"))
    rng = np.random.default_rng(1)
    coordinates, step = random_coordinates(rng, 4), 1e-4 * rng.normal(size=(4, 4))
    guess = find_modes(model, coordinates).values
    guess = guess[(guess.imag > 20) & (guess.imag < 200)][:1]
    slopes = sensitivities(model, coordinates, guess)[1][0]
    ends = [find_modes(model, coordinates + sign * step).values for sign in (1, -1)]
    ahead, behind = (values[np.abs(values - guess).argmin()] for values in ends)
    assert np.sum(slopes * step) == pytest.approx((ahead - behind) / 2, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_winding_count_matches_dense_eigenvalues(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(grid_module, "DENSE_POLES", 0)
    scenario, rng = stressed_scenario(seed), np.random.default_rng(seed)
    model = SmallSignalModel(scenario)
    for _ in range(2):
        coordinates = random_coordinates(rng, len(model.names)) * [1.3, 1, 1, 0.2]
        expected = np.sum(Reference(scenario).eigenvalues(coordinates).real > -model.decay)
        assert count_modes(model, model.linearise(coordinates)) == expected


@pytest.mark.parametrize("offset", [-1e-3, 1e-3])
def test_the_winding_count_sees_a_mode_that_grazes_the_line(offset):
    scenario = load_scenario("ieee39-mixed")
    coordinates = np.tile([0.3, 0.0, 1.0, 0.0], (6, 1))
    decay = -find_modes(SmallSignalModel(scenario), coordinates).values[0].real + offset
    stability = scenario.stability.model_copy(update={"min_decay_per_s": decay})
    model = SmallSignalModel(replace(scenario, stability=stability))
    assert count_modes(model, model.linearise(coordinates)) == (2 if offset > 0 else 0)


@pytest.mark.parametrize("share", [0.3, 0.9])
def test_the_route_for_large_systems_gives_the_dense_answer(share, monkeypatch):
    scenario, coordinates = load_scenario("ieee39-mixed"), np.tile([share, 0.0, 1.0, 0.0], (6, 1))
    dense = find_modes(SmallSignalModel(scenario), coordinates)
    monkeypatch.setattr(modes_module, "DENSE_STATES", 0)
    monkeypatch.setattr(modes_module, "QUICK_STATES", 0)
    model = SmallSignalModel(scenario)
    sparse = find_modes(model, coordinates)
    assert (sparse.method, sparse.stable) == (
        "winding count" if dense.stable else "one mode",
        dense.stable,
    )
    assert sparse.values[0] == pytest.approx(dense.values[0], abs=1e-6)
    assert estimate_modes(model, model.linearise(coordinates))[0] == pytest.approx(
        dense.values[0], abs=0.01
    )


def test_charge_trapped_between_series_capacitors_is_not_missed():
    case = make_network(
        [1, (2, 0, 0, 0, 10), (3, 40, 10)], [(1, 2, 0.001, -0.05), (2, 3, 0.001, -0.05), (1, 3)]
    )
    model = SmallSignalModel(make_scenario(case, [3]))
    coordinates = np.array([[0.2, 0.0, 1.0, 0.0]])
    assert not model.grid.decays_at(0.5)
    assert count_modes(model, model.linearise(coordinates)) is None
    assert find_modes(model, coordinates).values[0] == pytest.approx(100j * np.pi, abs=1e-6)


def test_each_assumption_can_be_changed():
    scenario, coordinates = load_scenario("ieee39-mixed"), np.tile([0.3, 0.0, 1.0, 0.0], (6, 1))
    usual = SmallSignalModel(scenario)
    changes = {"min_r_over_x": 0.1, "generator_x_pu": 0.4, "generator_r_over_x": 0.2}
    for key, value in (changes | {"load_model": "current", "bus_capacitance_pu": 0.5}).items():
        model = SmallSignalModel(replace(scenario, dynamics=DynamicsSettings(**{key: value})))
        assert model.assumptions != usual.assumptions
        assert (
            abs(find_modes(model, coordinates).values[0] - find_modes(usual, coordinates).values[0])
            > 1e-3
        )


@pytest.mark.parametrize("seed", range(20))
def test_a_cells_controls_bound_a_rational_function_on_it(seed):
    rng = np.random.default_rng(seed)
    poles = -0.5 - 10 ** rng.uniform(-3, 1.5, 4) + 1j * rng.uniform(0, 100, 4)
    residues = rng.normal(size=4) + 1j * rng.normal(size=4)

    def function(omega):
        return np.sum(residues / (-0.5 + 1j * omega[..., None] - poles), axis=-1).real

    omega = resolve(np.array([0.0, 120.0]), StabilityBoundary(0.5), poles)
    values = function(with_ghosts(omega))
    hull = np.vstack([values[1:-2], values[2:-1], controls(with_ghosts(omega), values)])
    fine = function(np.linspace(omega[:-1], omega[1:], 40))
    assert np.all(fine.max(axis=0) <= hull.max(axis=0) + 1e-12)
    assert np.all(fine.min(axis=0) >= hull.min(axis=0) - 1e-12)


def test_a_quick_verdict_on_118_buses_counts_what_dense_eigenvalues_do():
    model = SmallSignalModel(load_scenario("ieee118-mixed"))
    coordinates = random_coordinates(np.random.default_rng(5), 20) * [0, 1, 1, 0.3] + [0.9, 0, 0, 0]
    quick, dense = (find_modes(model, coordinates, quick=each) for each in (True, False))
    assert (dense.method, quick.method, quick.stable) == ("eigenvalues", "one mode", False)
    assert quick.values[0] == pytest.approx(dense.values[0], abs=1e-6)
    beyond = dense.values[dense.values.real > -0.5]
    assert count_modes(model, model.linearise(coordinates)) == 2 * len(beyond) > 0
