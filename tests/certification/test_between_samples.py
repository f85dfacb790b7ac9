"""Features between the samples. Each plant has an unstable setpoint that no node of a mesh sees."""

import math
from dataclasses import replace

import numpy as np
import pytest

from srgopt.certification.certificate import establish, recheck
from srgopt.certification.guards.departure import OFF_NODE_SHARES
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.enclosure.jacobian import Jacobian, jacobian_of
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from tests.builders import make_network, make_scenario
from tests.certification.lags import (
    CORNER,
    SQUARE,
    STEPS,
    Curve,
    Formula,
    R,
    X,
    alone,
    certified,
    growth,
    step,
    traced,
)

MIDDLES = 0.7213, 0.1371, 1.00413
"""Along i_d, i_q and the voltage."""
BESIDE = Region((Polygon.of([(0, -0.3), (0.7, -0.3), (0.7, 0.12), (0, 0.12)]),), (0.99, 1.003))


def refused(device, match=None, **keys):
    with pytest.raises(NotCertifiedError, match=match):
        certified(device, **keys)


def rightmost(device, point):
    return find_modes(alone(device), np.array([[*point, 0.0]])).values[0].real


def bump(z, middle, width):
    return np.exp(-(((z - middle) / width) ** 2))


def up_the_band(vm):
    return (vm - 0.99) / 0.02


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("shape", STEPS)
def test_a_step_a_millionth_wide_cannot_hide(shape):
    axis = list(STEPS).index(shape) % 3
    # The linearisation in the middle of a step depends on its slope, and not on its width.
    assert rightmost(step(STEPS[shape], axis, MIDDLES[axis], 0.01, 4), MIDDLES) > 0
    narrow = step(STEPS[shape], axis, MIDDLES[axis], 1e-6, 4)
    assert isinstance(jacobian_of(narrow), Jacobian)
    refused(narrow)
    assert certified(narrow, BESIDE)


@pytest.mark.parametrize("shape", ["tanh", "where", "interp"])
@pytest.mark.parametrize(("axis", "width"), [(0, 0.05), (2, 1e-5)])
def test_a_harmless_step_is_certified(shape, axis, width):
    assert certified(step(STEPS[shape], axis, MIDDLES[axis], width, 0.15))


def test_the_sited_method_answers_to_the_bound():
    device = traced(lambda i_d, i_q, vm: 250 * np.sin((vm - 1) * 3e11) * bump(vm, 1.0041, 1e-10))
    voltages = 1.0041 + np.linspace(-1e-11, 1e-11, 17)
    assert max(rightmost(device, (0, 0, vm)) for vm in voltages) > 0
    refused(device)
    assert certified(device, BESIDE)


def test_the_uniform_method_answers_to_the_bound():
    narrow = step(np.tanh, 2, MIDDLES[2], 1e-6, 4)
    refused(narrow, method="uniform")
    assert certified(narrow, BESIDE, method="uniform")


def test_a_smooth_term_that_is_zero_wherever_the_mesh_looks():
    roots = [0, 1 / 2, 1, *OFF_NODE_SHARES]
    shares = np.linspace(0, 1, 101)
    values = np.polyval(np.poly(roots), shares)
    peak = np.abs(values).argmax()

    def gain(i_d, i_q, vm):
        return 1e-3 - 210 / values[peak] * math.prod(up_the_band(vm) - root for root in roots)

    assert rightmost(traced(gain), (0, 0, 0.99 + 0.02 * shares[peak])) > 0
    refused(traced(gain))


def test_an_anchor_outside_the_voltage_band():
    device = Formula(lambda i_d, i_q, vm: -250 + 1e4 * (1 - vm) * (vm < 0.985))
    assert rightmost(device, (0, 0, 1)) > 0 > rightmost(device, (0, 0, 0.95))
    refused(device, "anchor is outside", anchor=np.array([[0, 0, 0.95, 0]]))


def test_discs_made_for_a_smooth_plant_are_refused_for_one_with_a_step():
    stored = certified(step(np.tanh, 2, MIDDLES[2], 1e-6, 0))
    with pytest.raises(NotCertifiedError, match="stored discs do not pass"):
        recheck(stored, [alone(step(np.tanh, 2, MIDDLES[2], 1e-6, 4))])


def test_the_range_of_a_kinked_entry_holds_what_no_sample_has():
    def gain(i_d, i_q, vm):
        return 100 - 1e4 * np.maximum(vm - 1.0011, 0) - 300 * bump(vm, MIDDLES[2], 1e-6)

    assert rightmost(traced(gain), MIDDLES) > 0
    refused(traced(gain), "no discs")
    assert certified(traced(gain), BESIDE)


def test_a_kinked_entry_that_is_stable_at_both_ends_of_its_range():
    """The gain g of a loop with the polynomial s^3 + (g + 1) s^2 + (g + 1) s + 6 g + 0.5."""

    class Loop(Device):
        def state_space(self, points):
            matrix = np.zeros((len(points), 5, 5))
            # A change of basis leaves g in one entry.
            plant = np.array([[0, 1, 0], [0, 0, 1], [-0.5, -1, -1]])
            basis = np.array([[1.0, 0, 0], [0, 1, 0], [6, 1, 1]])
            matrix[:, :3, :3] = 100 * basis @ plant @ np.linalg.inv(basis)
            matrix[:, 2, 2] -= 100 * np.interp(points[:, 2], [1.00412, 1.00414], [0, 12])
            return StateSpace(matrix)

    assert [rightmost(Loop(), (0, 0, vm)) > 0 for vm in (1, 1.004122, 1.01)] == [0, 1, 0]
    refused(Loop(), "own pole")


def test_a_jump():
    device = NonlinearDevice(Curve(lambda vm: np.where(vm > MIDDLES[2], 0.001, 0.0), 2))
    assert rightmost(device, MIDDLES) > 0
    refused(device)
    assert certified(device, BESIDE)


def test_a_pole_that_crosses_between_samples_where_the_port_cannot_see_it():
    device = traced(lambda *_: 0, lambda i_d, i_q, vm: -100 + 101 * bump(vm, MIDDLES[2], 1e-5))
    assert rightmost(device, MIDDLES) > 0
    refused(device, "too sharply")


def test_a_slight_departure_where_a_pole_is_near():
    def pole(i_d, i_q, vm):
        share = up_the_band(vm)
        return -400 + 1596.4 * share * (1 - share) + 0.95 * bump(vm, 1.00002, 1e-6)

    device = traced(lambda *_: 0, pole)
    assert rightmost(device, (0, 0, 1.00002)) > 0
    refused(device, r"change too sharply near .* at (0\.999|1\.000)\d to 1\.000")


def _hump(vm, ends):
    share = up_the_band(vm)
    return ends + (1 - ends) * 4 * share * (1 - share)


def test_a_departure_that_counts_only_inside_the_region():
    device = traced(
        lambda i_d, i_q, vm: -210 * bump(vm, 1.0003, 1e-6), output=lambda v: _hump(v, 0)
    )
    assert rightmost(device, (0, 0, 1.0003)) > 0
    refused(device)


def test_a_departure_that_counts_a_little_more_inside_the_region():
    device = traced(
        lambda i_d, i_q, vm: -203 * bump(vm, 1.0003, 1e-6), output=lambda v: _hump(v, 0.7)
    )
    assert rightmost(device, (0, 0, 1.0003)) > 0
    refused(device)


def test_a_tiny_direct_term_between_samples():
    def direct(vm):
        return -1e-10 * np.clip(vm - MIDDLES[2], -1e-5, 1e-5)

    # Behind an inductance L, a conductance g < 0 has a mode near s = -1 / (g L).
    refused(traced(lambda *_: 100, direct=direct), "too sharply")
    assert certified(traced(lambda *_: 100, direct=direct), BESIDE)


def test_code_that_gives_other_results_on_symbols_is_probed():
    def curve(vm):
        # The imaginary part of an array of objects is 0, whatever they are.
        return np.array([1j * (0.1 * vm + 8e-4 * np.tanh((vm - MIDDLES[2]) / 2e-4))]).imag[0]

    device = NonlinearDevice(Curve(curve, 2))
    assert rightmost(device, MIDDLES) > 0
    refused(device)
    assert "other results" in jacobian_of(device)


@pytest.mark.parametrize("axis", [0, 2], ids=["current", "voltage"])
def test_probes_find_a_pocket_as_narrow_as_they_claim(axis):
    half = (2e-3, 0, 1e-4)[axis] / 2 + 1e-9
    assert growth(-250) > 0
    refused(Formula(lambda *point: np.where(abs(point[axis] - MIDDLES[axis]) < half, -250, 100)))


def test_probes_find_a_pocket_that_is_confined_along_every_axis():
    def gain(i_d, i_q, vm):
        inside = np.hypot(i_d - 0.83, i_q + 0.06) < 0.03
        return np.where(inside & (abs(vm - 1.001) < 0.008), -250, 100)

    refused(Formula(gain))


def test_probes_close_in_on_a_step_that_falls_between_them():
    shape = np.vectorize(math.tanh)
    device = step(shape, 0, MIDDLES[0], 5e-5, 4)
    assert "plain numbers" in jacobian_of(device) and rightmost(device, MIDDLES) > 0
    refused(device)
    assert certified(device, BESIDE)


def _product_is_refused(gain, factor, axis, size=-203):
    """The gain and the output are polynomials, scaled so that their product peaks at `size`."""
    shares = np.linspace(0, 1, 1001)
    peak = np.max(gain(shares) * factor(shares))
    assert growth(size) > 0

    def share(point):
        return point[0] if axis == 0 else up_the_band(point[2])

    device = Formula(lambda *p: size / peak * gain(share(p)), output=lambda *p: factor(share(p)))
    refused(device, "no discs", anchor=np.array([[0, 0, 0.99, 0]]))


@pytest.mark.parametrize("axis", [0, 2], ids=["current", "voltage"])
def test_a_peak_between_the_nodes_needs_the_control_points(axis):
    _product_is_refused(lambda x: x * (1 - x), np.ones_like, axis)


@pytest.mark.parametrize("axis", [0, 2], ids=["current", "voltage"])
def test_a_product_that_is_zero_at_every_node_needs_the_held_out_point(axis):
    _product_is_refused(lambda x: x * (1 - x), lambda x: (x - 1 / 3) * (x - 2 / 3), axis)


def test_a_product_that_the_held_out_point_misses_needs_the_push():
    def factor(x):
        return 1 - 55 * (x - 1 / 3) * (x - 2 / 3) * (x - 0.14)

    _product_is_refused(lambda x: x * (1 - x), factor, 2)


class Saliency(Device):
    """Y = gain / (s + 100) along d, and its negative along q."""

    def __init__(self, gain):
        self.gain = gain

    def state_space(self, points):
        matrix = np.kron([[-100.0, 0], [1, 0]], np.eye(2))
        matrix[:2, 2:] = np.diag([self.gain, -self.gain])
        return StateSpace(np.tile(matrix, (len(points), 1, 1)))


@pytest.mark.parametrize("window", [(-7.4, 7.4), (-60, 120)], ids=["narrow", "wide"])
def test_two_plants_are_unstable_only_in_the_middle_of_an_angle_window(window):
    """Their admittances add up to most where their axes line up."""
    case = make_network([1, 2], [(1, 2, R, X / 50)])
    model = SmallSignalModel(make_scenario(case, [2, 2], infinite_bus=1))
    model.devices = (Saliency(99.8),) * 2

    def at(degree):
        return np.array([[0.0, 0, 1, 0], [0, 0, 1, degree]])

    assert [find_modes(model, at(x)).stable for x in (window[0], 0, window[1])] == [1, 0, 1]
    windows = zip(model.names, [(0, 0), window], strict=True)
    regions = {name: replace(SQUARE, va_degree=own) for name, own in windows}
    with pytest.raises(NotCertifiedError, match="no discs"):
        establish([model], regions, at(window[0]))


def test_the_anchor_of_these_tests_is_stable():
    assert rightmost(Formula(lambda *_: -190), CORNER[0, :3]) == pytest.approx(growth(-190))
