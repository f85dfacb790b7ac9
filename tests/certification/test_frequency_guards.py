"""Modes that cross the boundary where no node is. Each trap is accepted without its guard.

`benchmarks/guard_switches/frequencies.toml` names the guard that each test answers for.
"""

import numpy as np
import pytest
from scipy.linalg import block_diag

from srgopt.certification.certificate import establish, recheck
from srgopt.certification.guards.separation import Separation
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.sited.discs import Discs
from srgopt.dynamics.boundary import Indentation
from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from tests.builders import make_network, make_scenario

OMEGA0 = 100 * np.pi
SAFE, UNSAFE = np.array([[0.0, 0, 1, 0]]), np.array([[1.0, 0, 1, 0]])
UNIT = np.eye(2, dtype=complex)[None]
SMALL_GAIN = Discs(0 * UNIT, UNIT, UNIT)
"""On a grid of 1 pu, these pass wherever |Y| < 1."""
HALF_PLANE = Discs(100 * UNIT, UNIT, UNIT)
"""And these, near enough, wherever Re Y > -1."""


class Lags(Device):
    """Y as a sum of terms (gain + slope*i_d) * product of |pole.real|/(s - pole), on complex dq.

    Each term is (gain, slope, poles). One with no pole is a direct term.
    """

    def __init__(self, *terms):
        self.terms = terms

    def extremes(self, polygons, vm_pu):
        return np.array([(*current, vm) for current in polygons[0].vertices for vm in vm_pu])

    def state_space(self, points):
        chains = [np.array(poles, dtype=complex) for *_, poles in self.terms if len(poles)]
        a = block_diag(*(np.diag(p) + np.diag(-p.real[:-1], 1) for p in chains))
        matrix, first = np.zeros((len(points), len(a) + 1, len(a) + 1), dtype=complex), 0
        matrix[:, :-1, :-1] = a
        for gain, slope, poles in self.terms:
            matrix[:, -1, first if len(poles) else -1] = gain + slope * points[:, 0]
            first += len(poles)
            if len(poles):
                matrix[:, first - 1, -1] = -poles[-1].real
        return StateSpace(np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]]))


def behind(device, r=1.0, x=1e-4, shunt_pu=0.0, **tables):
    case = make_network([1, (2, 0, 0, 0, 100 * shunt_pu)], [(1, 2, r, x)])
    model = SmallSignalModel(make_scenario(case, [2], infinite_bus=1, **tables))
    model.devices = (device,)
    return model


def up_to(i_d):
    return {"c1": Region((Polygon.of([(0, -0.1), (i_d, -0.1), (i_d, 0.1), (0, 0.1)]),), (1, 1.01))}


def claim(model, edges, discs, boundary=None):
    """A stored separation with these discs up to 1000 rad/s, and `SMALL_GAIN` above."""
    omega = np.union1d([0, 1e3, *np.geomspace(2e3, 1e6, 30)], edges)
    owner = (omega[None, :-1] >= 1e3).astype(int)
    unknown = np.full(owner.shape, np.inf)
    return Separation(
        omega,
        1e6,
        (discs, SMALL_GAIN),
        owner,
        unknown,
        unknown,
        boundary=boundary or model.boundary,
    )


def assert_refused(model, start=None, safe_part=0.2):
    """The whole range has an unstable end and is refused. A part of it is certified."""
    assert find_modes(model, SAFE).stable and not find_modes(model, UNSAFE).stable
    with pytest.raises(NotCertifiedError):
        establish([model], up_to(1), SAFE, start, search=start is None)
    assert establish([model], up_to(safe_part), SAFE)


@pytest.mark.parametrize(
    ("order", "width"),
    [(1, 1.9), (1, 0.29), (14, 0.14), (24, 0.28)],
    ids=["cell width", "control points", "curvature", "turn"],
)
def test_a_peak_in_the_middle_of_a_cell(order, width):
    """Y reaches -1.002 at 100 rad/s, and `width` is the cells' over the poles' distance."""
    distance = 10.0
    poles = -0.5 - distance * (1 + 1e-3 * np.arange(order)) + 100j
    gain = 1.002 * np.prod((poles.real + 0.5) / poles.real)
    model = behind(Lags((0, -gain, poles)))
    edges = 100 + distance * width * (np.arange(-5, 5) + 0.5)
    assert_refused(model, claim(model, edges, HALF_PLANE))


def test_a_resonance_of_the_network_between_the_converters_nodes():
    model = behind(Lags((0, -0.003, []), (1e-6, 0, [-1e3 + 0j])), r=0.01, x=0.5, shunt_pu=0.1)
    assert_refused(model, claim(model, [], SMALL_GAIN))


def test_a_mode_that_enters_the_damping_band_through_its_step():
    pole = -12 + 1j * (0.8 * OMEGA0 + 0.5)
    model = behind(Lags((0, 1j / 12, [pole])), stability={"min_damping_ratio": 0.1})
    assert_refused(model, claim(model, [], SMALL_GAIN))


def test_a_mode_that_an_indentation_hides():
    model = behind(Lags((0, -0.9, [-10 + 100j])), stability={"min_damping_ratio": 0.05})
    curve = model.boundary.indented(Indentation(50, 150, 60))
    assert_refused(model, claim(model, [], SMALL_GAIN, curve))


def inductor(rate=10.0, slope=0.0, *others):
    """K/(p + rate) at the stationary frequency p, with K = 1000 + slope*i_d, and other terms."""
    return Lags((1000 / rate, slope / rate, [-rate - 1j * OMEGA0]), *others)


def less_resistance(rate, by):
    """The term that takes `by` times i_d off the inductor's r/L, at high frequency."""
    return 0, 1000 * by / rate**2, [-rate - 1j * OMEGA0, -1.01 * rate - 1j * OMEGA0]


def resonating(device, omega, r=0.002, **tables):
    """Behind 0.1 pu, with the capacitor that rings with both inductances at this frequency."""
    return behind(device, r, 0.1, OMEGA0 * (1000 + OMEGA0 / 0.1) / omega**2, **tables)


def test_a_band_of_negative_conductance_below_the_passive_one():
    assert_refused(resonating(inductor(10, 0, (0, -0.012, [-100 + 2700j])), 3000))


def test_a_damping_band_that_reaches_into_the_passive_one():
    stability = {"min_damping_ratio": 0.005, "damping_up_to_hz": 1000}
    device = inductor(200, 0, less_resistance(200, 150))
    assert_refused(resonating(device, 4000, stability=stability))


def test_a_network_with_too_little_resistance_for_the_decay_rate():
    device, dynamics = inductor(10, 0, less_resistance(10, 8)), {"min_r_over_x": 0}
    lossless = resonating(device, 3000, r=0, dynamics=dynamics)
    certificate = establish([resonating(device, 3000)], up_to(1), SAFE)
    with pytest.raises(NotCertifiedError):
        recheck(certificate, [lossless], repair=True)
    assert_refused(lossless)


def test_a_negative_inductance_is_passive_on_the_boundary_and_ill_posed():
    pole = -10 - 1j * OMEGA0
    assert_refused(behind(Lags((-500, 300, [pole]), (-1e3, 0, [pole, pole - 0.1])), 0.002, 0.1))


def test_an_inductance_that_is_not_symmetric_is_active_at_some_frequency():
    assert_refused(resonating(inductor(10, -0.1j), 1e6))


def test_a_resistance_that_turns_negative_far_above_every_pole():
    masking = 3.0, 0, [-8e3 * factor + 0j for factor in (1, 1.1, 1.2, 1.3)]
    device = inductor(100, 0, less_resistance(100, 101), masking)
    assert_refused(resonating(device, 2e7, r=4e-4, dynamics={"min_r_over_x": 0}))
