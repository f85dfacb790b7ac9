"""Plants known by scans, against the models that the scans were made from."""

import pickle
from itertools import product

import numpy as np
import pytest
from scipy.optimize import nnls

from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.dynamics.devices.scanned.mesh import Mesh
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from srgopt.system.errors import InputError
from tests.builders import make_network, make_scenario, random_scenario
from tests.scanning import (
    CONVERTER,
    HZ,
    PLAIN,
    SQUARE,
    built_in,
    device_of,
    needs_shared,
    noisy,
    scan_control,
    scanned,
)

ONE = [(0.6, -0.1, 1.0)]
VOUCHED = {"current_pu": 0.05, "vm_pu": 0.02, "error": 0.1}
LINE = -0.5 + 2j * np.pi * np.geomspace(0.5, 2500, 90)


def errors(device, true, points, s=LINE):
    return np.linalg.norm(device.admittance(points, s) - true.admittance(points, s), 2, axis=(2, 3))


def inside(device, rng, count):
    points = rng.uniform([0, -0.5, 0.94], [1, 0.5, 1.06], (count, 3))
    return points[[device.covers(point) for point in points]]


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    return scan_control(tmp_path_factory.mktemp("square"), built_in(pll_hz=30), SQUARE)


@pytest.mark.parametrize(("model", "jitter"), [("gfl", 0), ("gfm", 0), ("gfl", 0.03)])
def test_the_reserve_holds_the_true_model_on_the_line(tmp_path, model, jitter):
    rng, true = np.random.default_rng(1), built_in(model)
    points = SQUARE + rng.uniform(-jitter, jitter, (len(SQUARE), 3)) * [1, 1, 0]
    device = device_of(scanned(scan_control(tmp_path, true, points)))
    trial = inside(device, rng, 200)
    allowance = device.local_allowance(trial)(LINE).T
    assert np.all(errors(device, true, trial) <= allowance)
    assert np.all(allowance <= device.allowance(LINE) * (1 + 1e-9))
    assert np.all(allowance < 0.12 * np.linalg.norm(true.admittance(trial, LINE), 2, axis=(2, 3)))


def test_the_reserve_is_the_error_of_leaving_a_scan_out(tmp_path):
    true = built_in()
    points = [(i_d, 0.0, 1.0) for i_d in (0.0, 0.45, 0.9)]
    control = scan_control(tmp_path, true, points, assume=VOUCHED | {"error": 0})
    low, middle, high = true.admittance(points, LINE[:20])
    missed = np.linalg.norm(middle - (low + high) / 2, 2, axis=(1, 2))
    np.testing.assert_allclose(device_of(scanned(control)).allowance(LINE[:20]), missed, rtol=0.15)


@pytest.mark.parametrize("seed", range(6))
def test_the_corners_of_a_region_hold_all_its_weights(seed):
    rng = np.random.default_rng(seed)
    currents = rng.uniform(-1, 1, (3, 9, 2)) * [1, seed > 0]
    currents[:, :4] = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [1.1, 1.1 * (seed > 0)]
    currents[:, 2:4] *= 1 if seed else 0.9
    points = np.column_stack([currents.reshape(-1, 2), np.repeat([0.9, 1.0, 1.1], 9)])
    mesh = Mesh(points, np.arange(27).reshape(3, 9))
    np.testing.assert_allclose(mesh.weights(points), np.eye(27), atol=1e-9)
    region = Polygon.hull(rng.uniform(-0.8, 0.8, (5, 2)))
    corners = mesh.weights(mesh.corners([region], (0.93, 1.06)))
    for shares in rng.dirichlet(np.ones(len(region.vertices)), 15):
        point = np.append(shares @ region.vertices, rng.uniform(0.93, 1.06))
        weights = mesh.weights(point[None])[0]
        assert nnls(corners.T, weights)[1] < 1e-7
        if seed:
            np.testing.assert_allclose(weights @ points, point, atol=1e-9)


def test_it_covers_only_its_scans_and_says_so(square):
    device = device_of(scanned(square))
    assert device.covers(np.array([0.8, 0.3, 1.05])) and device.covers(np.array([0.3, 0.1, 0.97]))
    for beyond in ([0.801, 0, 1], [0.5, -0.301, 1], [0.5, 0, 1.051], [0.5, 0, 0.949]):
        assert not device.covers(np.array(beyond))
        assert errors(device, built_in(pll_hz=30), beyond).max() < 0.03
    assert device.band_hz == pytest.approx((0.5, 2500))
    assert "27 scans from 0.5 to 2500 Hz" in SmallSignalModel(scanned(square)).assumptions[-3]


def test_units_conventions_and_frames(tmp_path):
    true, angle = built_in(), np.radians(25)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    flip = np.diag([1, -1])
    control = scan_control(
        tmp_path, true, ONE, spoil=lambda y: -flip @ turn @ y @ turn.T @ flip * 2 / 0.69**2
    )
    entry = {"file": control["files"][0]["file"], "p_mw": 1.2, "q_mvar": 0.2, "v_kv": 0.69}
    control = {"Quantity": "Admittance", "unit": "SI", "q_axis": "lags", "current": "out"}
    control |= {"base_kv": 0.69, "scanned_mva": 2, "assume": VOUCHED}
    device = device_of(scanned(control | {"files": [entry | {"va_degree": 25}]}))
    assert errors(device, true, ONE).max() < 0.005
    assert device.covers(np.array([0.64, -0.1, 1.019]))
    assert not device.covers(np.array([0.66, -0.1, 1]))
    size = np.linalg.norm(true.admittance(ONE, LINE)[0], 2, axis=(1, 2))
    assert np.all(device.allowance(LINE) >= 0.099 * size)
    assert "On the user's word alone, the scans hold to 10%" in " ".join(device.assumptions)


@pytest.mark.parametrize(
    ("model", "band", "noise"),
    [
        ("gfl", (0.5, 2500), 0),
        ("gfl", (1, 500), 0),
        ("gfl", (1, 500), 0.01),
        ("gfl", (2, 200), 0.003),
        ("gfm", (1, 500), 0.003),
        ("gfm", (0.5, 1000), 0.01),
    ],
)
def test_the_fit_adds_no_slow_or_growing_mode(tmp_path, model, band, noise):
    true, coordinates = built_in(model), np.array([[*ONE[0], 0]])
    control = scan_control(tmp_path, true, ONE, np.geomspace(*band, 150), noisy(noise))
    device = device_of(scanned(control | {"assume": VOUCHED}))
    for seed in range(6):
        scenario = random_scenario(seed, converters=1, resonances=bool(seed % 2))
        found = []
        for own in (true, device):
            system = SmallSignalModel(scenario)
            system.devices = (own,)
            found.append(find_modes(system, coordinates).values[0].real)
        assert found[1] == pytest.approx(found[0], abs=0.5) or max(found) < -1.5


class WithPole(Device):
    """A device with one more mode, which is seen faintly in one entry."""

    def __init__(self, device, pole, gain):
        self.device, self.pole, self.gain = device, pole, gain

    def state_space(self, points):
        matrix = np.pad(self.device.state_space(points).matrix, ((0, 0), (2, 0), (2, 0)))
        real, imag = self.pole.real, self.pole.imag
        matrix[:, :2, :2] = [[real, imag], [-imag, real]]
        matrix[:, 0, -1], matrix[:, -1, 0] = abs(real), self.gain
        return StateSpace(matrix)


@pytest.mark.parametrize(
    ("pole", "gain", "noise"),
    [
        (10 + 90j, 1, 0),
        (10 + 90j, 0.03, 0),
        (8, 0.3, 0),
        (200 + 3000j, 0.3, 0),
        (10 + 90j, 0.2, 0.005),
        (8, 0.5, 0.01),
    ],
)
def test_a_plant_that_is_unstable_by_itself_is_refused(tmp_path, pole, gain, noise):
    hz = np.geomspace(0.5, 2500, 200)
    control = scan_control(tmp_path, WithPole(built_in(), pole, gain), ONE, hz, noisy(noise))
    with pytest.raises(InputError, match=r"0\.csv: it shows a mode that grows"):
        device_of(scanned(control | {"assume": VOUCHED}))


def test_a_slow_mode_of_the_plant_is_not_fitted_away(tmp_path):
    hz = np.union1d(HZ, np.linspace(13, 15.5, 80))
    control = scan_control(tmp_path, WithPole(built_in(), -0.3 + 90j, 0.2), ONE, hz)
    model = SmallSignalModel(scanned(control | {"assume": VOUCHED}))
    modes = find_modes(model, np.array([[*ONE[0], 0]]))
    assert not modes.stable and modes.values[0] == pytest.approx(-0.3 + 90j, abs=0.05)


@pytest.mark.parametrize(
    ("points", "keys", "message"),
    [
        (ONE, {}, "all scans are at 1 pu and the setpoints scanned at 1 pu are a single one"),
        (SQUARE[1::3], {}, r"all scans are at 1 pu, .* assume = \{ vm_pu = ..., error"),
        (list(product((0, 0.5), [0], (0.95, 1))), {}, "at 0.95 pu lie on one line"),
        ([(0, 0, 1), (0.5, 0, 0.98), (0.5, 0.3, 0.96)], {}, r"assume = \{ vm_pu = ..., error"),
        (SQUARE[:4] + SQUARE[:1], {}, "entries 1 and 5 are at the same operating point"),
        (SQUARE[1::3], {"assume": VOUCHED}, "assume takes no current_pu"),
        ([(0.1, 0, 0.9), (0.5, 0, 1)], {"assume": VOUCHED}, "no voltage is within"),
        ([(3, 0, 1)], {}, "entry 1: its current is 3 pu"),
        (ONE, {"current": "out"}, 'check whether its current is "into" or "out"'),
        (ONE, {"unit": "si"}, "need base_kv"),
        (ONE, {"base_mva": None}, "needs base_mva"),
        (ONE, {"files": []}, "at least one scan"),
        (ONE, {"files": [{"file": "no.csv", "p_mw": 0, "q_mvar": 0, "vm_pu": 1}]}, "no such file"),
        (ONE, {"files": [{"file": "no.csv", "p_mw": 0, "q_mvar": 0}]}, "give the terminal voltage"),
    ],
)
def test_scans_that_make_no_model_are_refused(tmp_path, points, keys, message):
    with pytest.raises(InputError, match=message) as caught:
        device_of(scanned(scan_control(tmp_path, built_in(), points) | keys))
    assert 'converter "c1"' in str(caught.value)


def test_the_conventions_are_required(square):
    control = {key: square[key] for key in square.keys() - {"q_axis", "current"}}
    with pytest.raises(InputError) as caught:
        device_of(scanned(control))
    assert [str(fault) for fault in caught.value.faults] == [
        f'test.toml: converter "c1": control: {key}: is required, but missing'
        for key in ("q_axis", "current")
    ]


def test_devices_are_shared_until_a_file_changes(tmp_path):
    control = scan_control(tmp_path, built_in(), ONE, assume=VOUCHED)
    plants = [{"bus": 2, "model": "scan", "control": control}] * 2
    scenario = make_scenario(converters=plants)
    first, second = SmallSignalModel(scenario).devices
    assert first is second is device_of(pickle.loads(pickle.dumps(scenario)))
    scan_control(tmp_path, built_in(pll_hz=40), ONE)
    assert device_of(scenario).identity != first.identity


@needs_shared
@pytest.mark.parametrize(("share", "stable"), [(0.001, True), (0.3, True), (0.32, False)])
def test_the_fit_of_the_shared_scan_gives_its_published_verdicts(share, stable):
    entry = {"file": str(CONVERTER), "p_mw": 99.32, "q_mvar": 6.62, "v_kv": 206.924}
    control = PLAIN | {"unit": "si", "q_axis": "lags", "base_kv": 220, "files": [entry]}
    r, x = 24.08 / 484, 240.8 / 484
    case = make_network([1, 2, 3], [(1, 3, 0, -share * x), (3, 2, r, x)])
    model = SmallSignalModel(
        scanned(control | {"assume": VOUCHED}, case, stability={"min_decay_per_s": 0})
    )
    vm = 206.924 / 220
    modes = find_modes(model, np.array([[0.9932 / vm, -0.0662 / vm, vm, 0]]))
    assert modes.stable == stable
    assert stable or modes.rightmost.hz == pytest.approx(43.5, abs=0.7)
