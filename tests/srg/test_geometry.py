import subprocess
import sys

import numpy as np
import pytest
import shapely
from scipy.optimize import minimize_scalar

from srgopt import srg
from srgopt.system.errors import InputError


def random_matrices(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def by_definition(matrix, count=2000):
    """Gain and angle of random vectors."""
    u = random_matrices(99, count, len(matrix))
    y = u @ matrix.T
    size, gain = np.linalg.norm(u, axis=1), np.linalg.norm(y, axis=1)
    return gain / size * np.exp(1j * np.arccos(np.sum(u.conj() * y, axis=1).real / size / gain))


def distance(shape, points):
    return shapely.distance(shape, shapely.points(points.real, points.imag))


@pytest.mark.parametrize(("size", "scale"), [(2, 1.0), (2, 1e-6), (3, 1e5), (6, 1.0)])
def test_the_boundary_holds_the_definition_and_touches_every_circle_it_must(size, scale):
    matrix = scale * random_matrices(size, size, size)
    outline = srg.boundary(matrix)
    assert distance(srg.minkowski_sum(outline), by_definition(matrix)).max() < 2e-3 * scale
    for centre in scale * np.linspace(-4, 4, 9):
        gains = np.linalg.svd(matrix - centre * np.eye(size), compute_uv=False)
        reach = abs(outline - centre)
        assert [reach.max(), reach.min()] == pytest.approx(gains[[0, -1]], abs=0.02 * scale)


def test_a_normal_matrix_gives_an_arc_and_its_chord_a_disc():
    matrix = np.diag([1.0, 3.0])
    outline = srg.boundary(matrix)
    assert abs(outline - 2) == pytest.approx(1)
    assert abs(np.diff(outline)).max() < 0.06
    assert srg.minkowski_sum(srg.chord(matrix)).area == pytest.approx(np.pi, rel=1e-3)
    assert srg.disc(matrix) == pytest.approx((2, 1))
    assert srg.projection(matrix) == pytest.approx((2, 1))


@pytest.mark.parametrize("value", [0, 2.5, 1 + 2j])
@pytest.mark.parametrize("size", [1, 2])
def test_a_multiple_of_the_identity_is_a_point(value, size):
    matrix = value * np.eye(size)
    assert srg.boundary(matrix) == pytest.approx(value)
    assert srg.disc(matrix) == pytest.approx((np.real(value), np.imag(value)))


def test_discs_are_the_smallest_and_shadows_match_the_outline():
    matrices = random_matrices(1, 12, 4, 4) + 2 * np.eye(4)
    for matrix, radius in zip(matrices, srg.disc(matrices).radius, strict=True):
        best = minimize_scalar(lambda c, m=matrix: np.linalg.norm(m - c * np.eye(4), 2))
        assert radius == pytest.approx(best.fun, rel=1e-7)
    centre, half_width = srg.projection(matrices)
    real = srg.chord(matrices, points=64).real
    assert real.max(axis=1) == pytest.approx(centre + half_width, abs=5e-3)
    assert real.min(axis=1) == pytest.approx(centre - half_width, abs=5e-3)


@pytest.mark.parametrize("seed", range(3))
def test_lemma_1_holds_the_srg_of_the_sum(seed):
    terms, gamma = random_matrices(seed, 4, 2, 2, 2), np.array([0.3, -0.2, 0.1])
    total = terms[0] + np.tensordot(gamma, terms[1:], axes=1)
    for shape, matrix in zip(srg.affine_bound(terms, gamma, points=64), total, strict=True):
        assert distance(shape, by_definition(matrix, 300)).max() < 0.01


def test_lemma_1_keeps_the_hole_of_y0():
    ring = srg.affine_bound([np.diag([-2, 2]), np.diag([-1, 1])], [-0.5])
    assert ring.area == pytest.approx(np.pi * (2.5**2 - 1.5**2), rel=0.01)


@pytest.mark.parametrize("tau", [(0, 1), (0.4, 1), (1, 1)])
@pytest.mark.parametrize("size", [2, 3])
def test_the_margin_is_the_distance_between_the_drawn_sets(tau, size):
    converters = random_matrices(3, 15, size, size)
    grids = 0.3 * random_matrices(4, 15, 4, 4) + np.linspace(-6, 6, 15)[:, None, None] * np.eye(4)
    margins = srg.margin(converters, grids, tau=tau)
    assert (margins > 0).any() and (margins == 0).any()
    outlines = srg.boundary(converters)
    for k, (centre, radius) in enumerate(zip(*srg.disc(grids), strict=True)):
        scales = np.linspace(*tau, 500)[:, None]
        drawn = max(0, np.min(abs(outlines[k] + scales * centre) - scales * radius))
        assert margins[k] == pytest.approx(drawn, abs=0.02)
        assert margins[k] <= drawn + 1e-9


def test_the_direct_test_sees_a_touch_at_a_single_tau():
    grid = np.eye(2)
    assert not srg.separated([np.eye(2), np.diag([-0.123456, 0.01])], grid)
    assert not srg.separated([np.diag([-1e-7, 1e-8])], grid)
    assert srg.separated([np.eye(2), np.diag([-1.1, 0.01])], grid)


def test_a_larger_disc_can_separate_where_the_smallest_cannot():
    converter, grid = 0.1 * np.eye(2), np.diag([1 + 3j, 1 - 2j])
    assert not srg.separated([converter], grid)
    best = srg.best_disc([converter], grid)
    assert srg.margin(converter, best) == pytest.approx(0.1)
    assert abs(srg.boundary(grid) - best.centre).max() <= best.radius * (1 + 1e-12)


def test_systems_and_arrays_agree():
    control = pytest.importorskip("control")
    hz = np.array([3.0, 0.1, 1.0])
    s = 2j * np.pi * hz[:, None, None]
    system = control.ss(-np.eye(2), np.eye(2), [[1, 2], [0, -1]], np.eye(2))
    array = np.eye(2) + np.array([[1, 2], [0, -1]]) / (s + 1)
    for form in (system, control.tf(system), control.frd(system, np.sort(2 * np.pi * hz))):
        assert srg.disc(form, hz).radius == pytest.approx(srg.disc(array).radius)
    assert srg.margin(system, system, hz) == pytest.approx(srg.margin(array, array))
    delay = control.tf([1], [1, 0], 0.25)
    assert srg.boundary(delay, 1.0) == pytest.approx(1j)
    with pytest.raises(InputError, match="frequencies"):
        srg.disc(system)


@pytest.mark.parametrize("bad", [np.ones(3), np.ones((2, 3)), [[np.nan]]])
def test_bad_matrices_are_refused(bad):
    with pytest.raises(InputError, match="operator"):
        srg.boundary(bad)


@pytest.mark.parametrize("form", ["theorem", "signs"])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_the_polytopes_are_the_rule(form, count):
    terms = random_matrices(count, count + 1, 3, 2, 2) + 2 * np.eye(2)
    rule = srg.PaperRule.of(terms, np.eye(2), form=form)
    gamma = np.random.default_rng(0).normal(size=(500, count)) * 3
    for k in range(3):
        polytopes = rule.polytopes(k)
        assert len(polytopes) == 2 ** (count + 1)
        inside = np.any([(gamma @ a.T <= b).all(axis=1) for a, b in polytopes], axis=0)
        assert np.array_equal(inside, rule.slack(gamma)[:, k] > 0)


def test_theorem_2_accepts_an_unstable_loop():
    """Y_grid = Y0 = I and Y1 = 4/(s + 1)·diag(1, −1) close to a pole at 2γ − 1."""
    s = 2j * np.pi * np.append(0, np.geomspace(1e-3, 1e3, 50))[:, None, None]
    identity, term = np.eye(2), 4 / (s + 1) * np.diag([1, -1])
    theorem = srg.PaperRule.of([identity, term], identity, form="theorem")
    assert theorem.rho0 == pytest.approx(1)
    assert theorem.accepts([[0.75], [1e6]]).all()
    pole = 2 * 0.75 - 1
    assert np.linalg.det(2 * identity + 0.75 * 4 / (pole + 1) * np.diag([1, -1])) == 0
    # Theorem 1 passes too, since Y has a zero at s = 2. With τ on the other side, it refuses.
    assert srg.separated([identity + 0.75 * term], identity).all()
    assert not srg.separated([identity + 0.75 * term], identity, tau=(1, 1e6)).all()


def test_the_sign_form_accepts_an_unstable_loop_too():
    """With Y1 = −4/(s + 1)·I the half-width is 0, and the pole is at 2γ − 1 again."""
    s = 2j * np.pi * np.append(0, np.geomspace(1e-3, 1e3, 50))[:, None, None]
    identity, term = np.eye(2), -4 / (s + 1) * np.eye(2)
    assert srg.PaperRule.of([identity, term], identity, form="signs").accepts([0.75])
    assert not srg.separated([identity + 0.75 * term], identity, tau=(1, 1e6)).all()


def test_importing_the_geometry_loads_nothing_heavy():
    heavy = "{'scipy', 'shapely', 'control'}"
    code = f"import sys, srgopt.geometry.polygon; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
