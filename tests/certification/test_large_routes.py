"""The routes for large fleets and networks, against the dense ones that they stand in for."""

from dataclasses import replace

import numpy as np
import pytest

import srgopt
from benchmarks.baselines import eigenvalue_opf
from benchmarks.soundness.large_routes import large_routes
from benchmarks.soundness.trial import run_trial
from benchmarks.sparse_modes import SparseReference
from srgopt.certification.sited import forms, newton
from srgopt.certification.sited.barrier import _basis
from srgopt.certification.sited.forms import grid_norms, grid_side, norm_bound
from srgopt.dynamics import pencil
from srgopt.dynamics.modal.arnoldi import rightmost_modes
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.modal.winding import _Factorised, _phase_step
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.studies.common import tolerance
from srgopt.system.settings import Uncertainty
from tests.builders import make_network, make_scenario
from tests.reference import Reference, climb, draw
from tests.stressed import stressed_scenario


def complexes(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def pair_with_norm(rng, size, norm):
    """Forms whose other singular values crowd below this one."""
    basis = complexes(rng, size, size)
    squares = (norm * (1 - np.linspace(0, 1, size) ** 2)) ** 2
    return np.array([basis.conj().T @ basis, basis.conj().T * squares @ basis])


@pytest.mark.parametrize("slack", [0.5, 1e-2, 1e-4])
@pytest.mark.parametrize("steps", [1, forms.LANCZOS_STEPS])
def test_a_bound_on_the_norm_holds_however_poor_the_estimate(slack, steps, monkeypatch):
    monkeypatch.setattr(forms, "LANCZOS_STEPS", steps)
    pair = pair_with_norm(np.random.default_rng(0), 80, 2.0)
    assert grid_norms(pair) == pytest.approx(2.0)
    scale = (1 - slack) / 2
    assert 2 - 1e-9 <= norm_bound(pair, scale) <= 2 + 0.3 * (1 / scale - 2)
    assert norm_bound(pair, (1 + slack) / 2) == np.inf


@pytest.mark.parametrize("size", [4, 70])
def test_the_grid_side_sees_a_peak_between_nodes(size):
    omega, base = np.arange(4.0), pair_with_norm(np.random.default_rng(1), size, 1.0)
    heights = 1 - 0.2 * (omega - 1.5) ** 2
    nodes = np.array([[base[0], height * base[1]] for height in heights])
    assert grid_norms(nodes).max() < 0.98
    control = 0.95 + 0.2  # The chord, and four times the parabola's height above it.
    assert grid_side(omega, nodes, np.array([0.9]))[0] == pytest.approx(control**0.5, abs=0.003)


def test_a_gram_matrix_is_the_same_by_either_route():
    root = complexes(np.random.default_rng(2), 2, 90, 70)
    assert forms.gram(root) == pytest.approx(root.conj().swapaxes(1, 2) @ root)


@pytest.mark.parametrize("block", [2, 4])
def test_conjugate_gradients_give_the_step_of_the_factor(block, monkeypatch):
    rng, basis = np.random.default_rng(3), _basis(4, block)
    half, own = complexes(rng, 20, 10), rng.normal(size=(5, len(basis), len(basis)))
    border = np.append(rng.normal(size=5 * len(basis)), 100.0)[None]
    squares = own @ own.swapaxes(1, 2) + np.eye(len(basis))
    hessian = newton.Hessian(half @ half.conj().T / 10, basis, block, squares, border)
    target = rng.normal(size=border.size)
    exact = hessian.solve(target)
    for name, value in {"MOST_FACTORISED": 0, "RESIDUAL": 1e-12, "MOST_PRODUCTS": 500}.items():
        monkeypatch.setattr(newton, name, value)
    assert hessian.solve(target) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("radius", [0.02, 0.1, 0.2, 0.3, 0.6, 1.5])
def test_a_step_of_the_winding_count_turns_by_its_eigenvalues_or_is_refused(radius):
    """Equal ports turn together, by several whole turns."""
    rng = np.random.default_rng(4)
    values = radius * np.exp(1j * rng.uniform(1, 2, 120))
    basis, start = np.eye(120) + 0.02 * complexes(rng, 120, 120), complexes(rng, 120, 120)
    end = (np.eye(120) + basis * values @ np.linalg.inv(basis)) @ start
    step = _phase_step(_Factorised(start), _Factorised(end))
    assert step == (None if radius > 0.5 else pytest.approx(np.angle(1 + values).sum()))


@pytest.fixture(scope="module")
def overloaded():
    model = SmallSignalModel(srgopt.load_scenario("ieee39-mixed"))
    coordinates = np.tile([0.8, 0.0, 1.0, 0.0], (6, 1))
    return model, coordinates, find_modes(model, coordinates).values


def test_arnoldi_finds_every_slow_mode_near_the_boundary(overloaded):
    model, coordinates, values = overloaded
    converters = model.linearise(coordinates)
    whole = model.loop(converters).pencil(converters)
    wanted = values[(values.real > -3) & (np.abs(values.imag) < 300)]
    found, tracked = rightmost_modes(whole, 360), rightmost_modes(whole, 360, near=[values[0].imag])
    assert wanted[0].real > 0
    assert np.abs(wanted[:, None] - found).min(axis=1).max() < 0.02
    assert np.abs(tracked - values[0]).min() < 0.02 and len(tracked) < len(found)


def test_the_second_route_agrees_with_dense_eigenvalues(overloaded):
    model, coordinates, values = overloaded
    reference, light = SparseReference(model.scenario), coordinates * [0.3, 1, 1, 1]
    assert not reference.strip(coordinates, 0.5, 400).empty and values[0].real > 0
    strip = reference.strip(light, 0.5, 400)
    assert strip.empty
    assert strip.rightmost.real == pytest.approx(find_modes(model, light).values[0].real, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_routes_for_large_systems_certify_stable_regions(seed):
    scenario, rng = stressed_scenario(seed), np.random.default_rng(seed)
    with large_routes():
        plan = srgopt.plan(scenario)
    assert plan.certified
    regions, reference = plan.certificates[0].regions, Reference(scenario)
    worst = climb(reference, regions, draw(regions, rng, corner=True), 1)[0]
    assert worst < -scenario.stability.min_decay_per_s


def test_too_many_states_for_dense_eigenvalues_get_a_message(monkeypatch):
    monkeypatch.setattr(pencil, "MOST_DENSE", 10)
    with pytest.raises(srgopt.SolverError, match="states are too many"):
        find_modes(SmallSignalModel(srgopt.load_scenario("ieee14-gfl")), np.eye(4)[[2] * 4])


def test_a_very_large_network_gets_no_tolerance_unasked(monkeypatch):
    monkeypatch.setattr(tolerance, "MOST_BUSES_UNASKED", 10)
    (period,) = srgopt.plan("ieee14-mixed").periods
    assert period.certified and period.tolerance.load == 0
    assert "size of the network" in period.tolerance.limit


@pytest.mark.parametrize(("middle", "trapped"), [((2, 0, 0, 0, 10), True), ((2, 20, 5), False)])
def test_trapped_charge_is_named(middle, trapped):
    lines = [(1, 2, 0.001, -0.05), (2, 3, 0.001, -0.05), (1, 3)]
    scenario = make_scenario(make_network([1, middle, (3, 40, 10)], lines), [3])
    modes = find_modes(SmallSignalModel(scenario), np.array([[0.2, 0.0, 1.0, 0.0]])).values
    assert (np.abs(modes - 100j * np.pi).min() < 1e-6) == trapped
    assert ("trap charge at bus 2," in srgopt.plan(scenario).message) == trapped


def test_the_worst_corner_baseline_is_stable_at_corners_of_its_box():
    box, rng = Uncertainty(load=0.03, shortfall=0.1), np.random.default_rng(5)
    scenario = srgopt.load_scenario("ieee14-mixed")

    def worst(point):
        cases = [OperatingCase(scenario, None, rng.choice([-0.03, 0.03], 14)) for _ in range(8)]
        states = (settle(case, point, hold_forms(scenario)).coordinates for case in cases)
        return max(Reference(x.scenario).rightmost(y) for x, y in zip(cases, states, strict=True))

    guarded, bare = (eigenvalue_opf(replace(scenario, uncertainty=x)) for x in (box, Uncertainty()))
    assert worst(guarded.point) < -0.5 < worst(bare.point)


def test_a_fast_resonance_is_reported_where_it_is_the_rightmost_mode(tmp_path):
    trial = run_trial("large-routes", 21, tmp_path, 20)
    assert trial.points and not trial.findings
