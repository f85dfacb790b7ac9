import numpy as np
import pytest

from srgopt.dynamics.devices.converters import Gfl, Gfm
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.devices.lpv import fit_lpv
from srgopt.dynamics.devices.lpv_forms import gfl_lpv, gfm_form
from srgopt.system.controls import GflControl, GfmControl
from srgopt.system.errors import InputError

S = -0.3 + 2j * np.pi * np.geomspace(0.05, 900, 25)
BARE = {"filter_c": 0, "transformer_l": 0, "transformer_r": 0, "feedforward_gain": 0}
POINTS = np.array([[0.8, -0.3, 1.04], [-0.4, 0.6, 0.95], [0, 0, 1]])


def relative(value, exact):
    return np.max(
        np.linalg.norm(value - exact, axis=(-2, -1)) / np.linalg.norm(exact, axis=(-2, -1))
    )


def rotation(value):
    return np.array([[value.real, -value.imag], [value.imag, value.real]])


def at_the_bus(control, point, inner):
    """Add the capacitor and the transformer to an admittance `inner(currents, vm_pu)`."""
    c, i_bus, rate = control, complex(*point[:2]), S[:, None, None] / (100 * np.pi) * np.eye(2)
    v = point[2] + complex(c.transformer_r, c.transformer_l) * i_bus
    own = (i_bus + 1j * c.filter_c * v) * abs(v) / v
    turn = rotation(v / abs(v))
    y = turn @ inner((own.real, own.imag), abs(v)) @ turn.T + c.filter_c * (rate + rotation(1j))
    z = c.transformer_r * np.eye(2) + c.transformer_l * (rate + rotation(1j))
    return np.linalg.inv(np.linalg.inv(y) + z)


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("keys", [BARE, BARE | {"feedforward_gain": 0.7}, {"reactive_ki": 9}])
def test_the_gfl_closed_form_is_the_linearised_model(keys, point):
    control = GflControl(pll_hz=17, **keys)
    closed = at_the_bus(control, point, lambda i, vm: gfl_lpv(control, S, 50, vm_pu=vm).at(i))
    assert relative(closed, NonlinearDevice(Gfl(control, 50)).admittance(point, S)[0]) < 1e-5


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("keys", [{}, {"feedforward_gain": 0, "filter_r": 0.05, "damping": 9}])
def test_the_gfm_closed_form_is_the_linearised_model(keys, point):
    control = GfmControl(**keys)
    closed = at_the_bus(control, point, lambda i, vm: gfm_form(control, S, 50, vm_pu=vm).at(i))
    assert relative(closed, NonlinearDevice(Gfm(control, 50)).admittance(point, S)[0]) < 1e-5


def test_the_printed_forms_differ_only_through_the_filter():
    for size, agree in ((1e-12, True), (0.05, False)):
        gfl, gfm = GflControl(filter_l=size, **BARE), GfmControl(filter_l=size, filter_c=size)
        for form, control in ((gfl_lpv, gfl), (gfm_form, gfm)):
            printed, exact = (form(control, S, 50, as_printed=flag) for flag in (True, False))
            assert (relative(printed.at((0.7, 0.4)), exact.at((0.7, 0.4))) < 1e-6) == agree


@pytest.mark.parametrize("order", [0, 1, 3])
def test_the_series_has_the_error_that_it_reports(order):
    form, currents = gfm_form(GfmControl(), S, 50, vm_pu=1.03), (0.6, -0.5)
    exact, uncoupled = form.at(currents), form.y[:, None, None] * np.eye(2)
    miss = np.linalg.norm(form.series(-15, order).at(currents) - exact, axis=(1, 2))
    measured = miss / np.linalg.norm(exact - uncoupled, axis=(1, 2))
    assert measured == pytest.approx(form.series_error(-0.5, -15, order), rel=1e-6, abs=1e-9)


def test_the_papers_series_is_poor_at_one_hertz():
    control = GfmControl(inertia_s=0.02 * 100 * np.pi, damping=0.1 * 100 * np.pi)
    form = gfm_form(control, 2j * np.pi * np.array([1, 10]), 50, as_printed=True)
    assert form.series_error(0) == pytest.approx([0.90, 0.025], rel=0.02)
    assert form.series().parameters[:3] == ("i_d", "i_q", "i_d^2")
    assert len(form.series().parameters) == 8


def test_a_gain_is_a_parameter_like_any_other():
    def admittance(rows):
        controls = [GflControl(**BARE | {"feedforward_gain": gain}) for gain in rows[:, 2]]
        pairs = zip(controls, rows, strict=True)
        return np.array(
            [NonlinearDevice(Gfl(c, 50)).admittance([*row[:2], 1], S)[0] for c, row in pairs]
        )

    seen, unseen = np.random.default_rng(0).uniform(0.1, 1, (2, 6, 3))
    lpv = fit_lpv(admittance, dict(zip(("i_d", "i_q", "gain"), seen.T, strict=True)))
    assert lpv.parameters == ("i_d", "i_q", "gain")
    assert lpv.error(unseen, admittance(unseen)).max() < 1e-5


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="too few or too alike"):
        fit_lpv(lambda rows: rows, {"a": [1, 2, 3], "b": [2, 4, 6]})
    with pytest.raises(InputError, match="not 0"):
        gfl_lpv(GflControl(), [0, 1j], 50)
