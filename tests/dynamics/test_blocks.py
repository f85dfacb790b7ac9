"""Control blocks against their transfer functions, and the converters' optional parts."""

import numpy as np
import pytest

import srgopt
from srgopt.dynamics.devices.converters import Gfl, Gfm
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.powerflow.newton import power_flow
from srgopt.system.controls import GflControl, GfmControl
from tests.builders import make_network, make_scenario

S = np.array([0.3j, 1 + 4j, 60j])
POINT = np.array([0.7, -0.2, 1.03])
BARE = {"filter_c": 0, "transformer_l": 0, "transformer_r": 0}


class Through(srgopt.BlockModel):
    """Draws the current that a diagram makes of v_d, behind a lag of 1 s."""

    def __init__(self, path):
        self.path = path

    def rest(self, v_bus, i_bus):
        return {"x": 0.0, "back": 0.0}, {}

    def diagram(self, blocks, v_bus, references):
        blocks.lag("out", self.path(blocks, v_bus.real - 1), 1.0)

    def injected(self, states, v_bus):
        return -states["out"] + 0j


@pytest.mark.parametrize(
    ("path", "expected", "states"),
    [
        (lambda b, u: b.lag("a", u, 0.2), 1 / (1 + 0.2 * S), 1),
        (lambda b, u: b.lag("a", u, 0.2, leak=3), 1 / (3 + 0.2 * S), 1),
        (lambda b, u: b.lag("a", u, 0, leak=4), 0.25, 0),
        (lambda b, u: b.lead_lag("a", u, 2, 7), (1 + 2 * S) / (1 + 7 * S), 1),
        (lambda b, u: b.lead_lag("a", u, 3, 3), 1, 0),
        (lambda b, u: b.washout("a", u, 2, 5), 2 * S / (1 + 5 * S), 1),
        (lambda b, u: b.washout("a", u, 0, 5), 0, 0),
        (lambda b, u: b.pi("x", u, 2, 5), 2 + 5 / S, 1),
        (lambda b, u: b.pi("x", u, 2, 0), 2, 0),
        (lambda b, u: b.delay("a", u, 1e-3), np.exp(-1e-3 * S), 2),
        (lambda b, u: b.delay("a", u, 0), 1, 0),
        (lambda b, u: b.limit("a", u, -1, 1), 1, 0),
        (
            lambda b, u: b.transfer("a", u, (2, 0.3, 0), (4, 1, 0.2, 0.01, 0)),
            (2 + 0.3 * S) / (4 + S + 0.2 * S**2 + 0.01 * S**3),
            3,
        ),
        (lambda b, u: b.transfer("a", u, (3, 0), (2, 0)), 1.5, 0),
        (lambda b, u: b.loop("back", lambda y: b.lag("a", u - 3 * y, 2)), 1 / (4 + 2 * S), 1),
        (lambda b, u: b.loop("back", lambda y: b.pi("x", u - y, 2, 5)), 1 - S / (3 * S + 5), 1),
    ],
)
def test_a_block_has_its_transfer_function_and_no_idle_state(path, expected, states):
    model = Through(path)
    found = NonlinearDevice(model).admittance([0, 0, 1], S)[0, :, 0, 0] * (1 + S)
    assert found == pytest.approx(expected + 0 * S, abs=1e-7)
    assert len(model.layout) == 1 + states


def test_saturation_passes_through_its_two_points_and_starts_smoothly():
    x = np.array([0.5, 1.0, 1.2])
    assert srgopt.Blocks.saturation(x, (1.2, 0.4), (1, 0.1)) / x == pytest.approx([0, 0.1, 0.4])
    assert srgopt.Blocks.saturation(x, (1, 0), (1.2, 0.4)) / x == pytest.approx([0, 0, 0.4])
    with pytest.raises(ValueError, match="must rise"):
        srgopt.Blocks.saturation(x, (1, 0.4), (1.2, 0.1))


@pytest.mark.parametrize(
    ("model", "control", "real_per_s"),
    [("gfl", {"current_ki": 0, "reactive_ki": 0}, -18.58), ("gfm", {"inertia_s": 0}, -4.83)],
)
def test_an_integrator_with_no_gain_or_inertia_is_no_state(model, control, real_per_s):
    case = make_network((1, 2), [(1, 2, 0.02, 0.2)])
    scenario = make_scenario(case, [{"bus": 2, "model": model, "control": control}], infinite_bus=1)
    whole = SmallSignalModel(scenario)
    modes = find_modes(whole, whole.coordinates(power_flow(scenario, [60], [0])))
    assert modes.values[0].real == pytest.approx(real_per_s, abs=0.01)


def test_a_loop_with_no_gain_at_all_is_refused():
    with pytest.raises(srgopt.InputError, match="power_kp and power_ki cannot both be 0"):
        make_scenario(converters=[{"bus": 2, "control": {"power_kp": 0, "power_ki": 0}}])


def test_every_mix_of_options_starts_at_rest():
    shared = {"delay_s": 2e-4, "dc_link_s": 0.05, "current_ki": 0, "feedforward_gain": 0.6}
    following = {"volt_var_gain": 5, "frequency_gain": 20, "power_ki": 0, "reactive_ki": 0}
    forming = {"reactive_droop": 0.05, "virtual_r": 0.02, "virtual_l": 0.1, "voltage_ki": 0}
    rng, v, i = np.random.default_rng(0), np.array([1.03 * np.exp(0.4j)]), np.array([0.6 - 0.1j])
    for kind, table, keys in ((Gfl, GflControl, following), (Gfm, GfmControl, forming)) * 40:
        chosen = {key: value for key, value in (shared | keys).items() if rng.random() < 0.5}
        model = kind(table(**chosen), 50)
        x, references = model.equilibrium(v, i)
        assert np.abs(model.derivatives(x, v, references)).max() < 1e-9, chosen
        assert model.current(x, v) == pytest.approx(i)


def _drawn(model, s, point=POINT):
    return NonlinearDevice(model).admittance(point, s)[0]


def test_a_delay_acts_on_the_whole_output_of_the_current_loop():
    still = {"pll_kp": 1e-9, "pll_ki": 0, "power_kp": 1e-9, "power_ki": 0, "reactive_kp": 1e-9}
    control = GflControl(**BARE, **still, reactive_ki=0, delay_s=3e-4)
    s = np.array([100j, 1500j])
    late = np.exp(-3e-4 * s)
    loop = s * 0.05 / (100 * np.pi) + 0.01 + 0.05j * (1 - late) + late * (0.3 + 10 / s)
    y = _drawn(Gfl(control, 50), s, [0, 0, 1])
    assert y[:, 0, 0] + 1j * y[:, 1, 0] == pytest.approx((1 - late / (1 + 0.02 * s)) / loop, 1e-3)


def test_the_droops_of_a_following_plant_have_their_gains():
    y = _drawn(Gfl(GflControl(**BARE, volt_var_gain=5, frequency_gain=20), 50), [1e-3], [0, 0, 1])
    assert y[0, 1, 0] == pytest.approx(-5, rel=1e-3)
    assert y[0, 0, 1] == pytest.approx(20 * 1e-3 / (100 * np.pi), rel=0.02)


def test_a_virtual_impedance_and_a_droop_add_to_the_transformer():
    stiff = {"inertia_s": 0, "damping": 1e12}
    control = GfmControl(**stiff, virtual_r=0.03, virtual_l=0.1, reactive_droop=0.05)
    z = np.linalg.inv(_drawn(Gfm(control, 50), [1e-4], [0, 0, 1])[0])
    assert z.real == pytest.approx(np.array([[0.045, -0.3], [0.25, 0.045]]), abs=1e-4)


def test_a_dc_link_rings_as_its_capacitor_and_controller_say():
    control = GflControl(**BARE, dc_link_s=5, dc_kp=2, dc_ki=20, current_kp=3, current_ki=1e4)
    poles = np.linalg.eigvals(NonlinearDevice(Gfl(control, 50)).state_space(np.eye(3)[2:]).a[0])
    assert np.abs(poles - np.roots([5, 2, 20])[0]).min() < 0.01


class Limited(Gfl):
    """A custom model with a limiter."""

    def __init__(self, control, frequency_hz):
        super().__init__(GflControl(), frequency_hz)

    def diagram(self, blocks, v_bus, references):
        super().diagram(blocks, v_bus, references)
        blocks.limit("order", blocks["power_integral"], -1, 0.4)


def test_no_verdict_rests_on_a_custom_model_past_its_limiter():
    plant = {"bus": 2, "model": f"{__file__}:Limited", "p_min_mw": 30, "p_max_mw": 30}
    assert srgopt.plan(make_scenario(converters=[plant]), "none").stable
    plant |= {"p_min_mw": 48, "p_max_mw": 48}
    past = srgopt.plan(make_scenario(converters=[plant]), "none")
    assert (past.status, past.stable) == ("solved", None)
