"""The Nyquist test of two scans, against eigenvalues and a published verdict."""

import json

import numpy as np
import pytest

import srgopt
from srgopt.cli import main
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.modal.nyquist import nyquist
from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.tables.scans import read_scan, write_scan
from srgopt.formats.tables.sheets import read_table
from srgopt.system.scans import Scan, ScanFormat
from tests.builders import make_network, make_scenario
from tests.scanning import CONVERTER, GRID, PLAIN, built_in, line_impedance, needs_shared

HZ = np.geomspace(0.1, 5000, 500)
GIVEN = {"quantity": "admittance", "q_axis": "leads", "current": "into", "frequency_hz": 50}


def random_pair(seed):
    """A converter on a line, a series capacitor or none, and how many of their modes grow."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0.1, 1.1) if seed % 5 else 1.8
    r, capacitor = x * rng.uniform(0.03, 0.3), x * rng.uniform(0.1, 0.7) * (seed % 2)
    plant = {"bus": 2, "model": "gfl", "control": {"pll_hz": rng.uniform(3, 60)}}
    if seed % 3 == 0:
        plant = {"bus": 2, "model": "gfm", "control": {"damping": rng.uniform(20, 100)}}
    case = make_network([1, 2], [(1, 2, r, x)])
    if capacitor:
        case = make_network([1, 2, 3], [(1, 3, 0, -capacitor), (3, 2, r, x)])
    model = SmallSignalModel(make_scenario(case, [plant], infinite_bus=1))
    point = [rng.uniform(0, 1), rng.uniform(-0.4, 0.4), 1.0]
    values = find_modes(model, np.array([[*point, 0]])).values
    count = sum(1 + (abs(value.imag) > 1e-6) for value in values if value.real > 0)

    def test(hz, grid_hz):
        y = model.devices[0].admittance(point, 2j * np.pi * hz)[0]
        grid = Scan("grid", "", grid_hz, np.linalg.inv(line_impedance(r, x, grid_hz)))
        return nyquist(Scan("converter", "", hz, y), grid, 50, capacitor).growing_modes

    return test, count


def test_the_count_is_that_of_the_eigenvalues_or_is_refused():
    fine, coarse = [], []
    for seed in (*range(16), 20, 25, 30, 35):
        test, count = random_pair(seed)
        size = 12 + 2 * seed
        for found, hz in ((fine, HZ), (coarse, np.geomspace(0.1, 5000, size))):
            try:
                assert test(hz, np.geomspace(0.09, 5100, 40)) == count, (seed, len(hz))
                found.append(count)
            except srgopt.InputError as error:
                assert "no verdict" in str(error)
    assert len(fine) >= 18 and {0, 2} <= set(fine) and any(count % 2 for count in fine)
    assert 5 < len(coarse) < 20


@pytest.fixture
def files(tmp_path):
    def write(x, hz=HZ, y=None):
        y = built_in(pll_hz=60).admittance([0.9, 0, 1], 2j * np.pi * hz)[0] if y is None else y
        write_scan(tmp_path / "converter.csv", hz, y)
        write_scan(tmp_path / "grid.csv", hz, np.linalg.inv(line_impedance(x / 10, x, hz)))
        return tmp_path / "converter.csv", tmp_path / "grid.csv"

    return write


def test_a_resonance_between_two_samples_is_not_guessed_at(files):
    hz = np.geomspace(0.1, 5000, 150)
    s, omega = 2j * np.pi * hz[:, None, None], np.pi * (hz[80] + hz[81])
    y = built_in().admittance([0.5, 0, 1], s.ravel())[0] - 30 * s / (s**2 + s + omega**2) * np.eye(
        2
    )
    with pytest.raises(srgopt.InputError, match=r"converter.csv: no verdict: between 3\d"):
        srgopt.check_scans(*files(0.2, hz, y), **GIVEN)


@pytest.mark.parametrize(
    ("x", "band", "keys", "message"),
    [
        (0.6, (10, 5000), {}, "have not settled at 10 Hz"),
        (0.2, (0.1, 30), {"compensation": 0.3}, "too little of a band round the grid's frequency"),
        (0.2, (0.1, 5000), {"compensation": 30}, "must be a share below 1"),
        (0.2, (0.1, 5000), {"compensation": 0.3, "q_axis": "lags"}, "the grid is not inductive"),
        (0.2, (0.1, 5000), {"current": "out"}, "gives out power"),
        (0.2, (0.1, 5000), {"q_axis": "up"}, 'q_axis: must be "leads" or "lags"'),
        (0.2, (0.1, 5000), {"frequency_hz": 0}, "frequency_hz: must be above 0"),
        (0.2, (0.1, 5000), {"grid_format": {"unit": "pu"}}, "need base_mva and base_kv"),
    ],
)
def test_refusals(files, x, band, keys, message):
    with pytest.raises(srgopt.InputError, match=message):
        srgopt.check_scans(*files(x, np.geomspace(*band, 200)), **GIVEN | keys)


@pytest.mark.parametrize(
    "grid_format", [{"unit": "si"}, {"base_mva": 12100}, {"base_mva": 1, "base_kv": 1}]
)
def test_scans_on_different_bases(files, grid_format):
    expected = srgopt.check_scans(*files(0.2), **GIVEN).closest
    bases = {"unit": "pu", "base_mva": 100, "base_kv": 110}
    x = 0.2 * 121
    found = srgopt.check_scans(*files(x), **GIVEN, **bases, grid_format=grid_format)
    assert found.closest == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("x", "code"), [(0.1, 0), (0.5, 4)])
def test_the_command(files, tmp_path, capsys, x, code):
    options = [f"--{key.replace('_', '-')}={value}" for key, value in GIVEN.items()]
    arguments = ["scan-check", *map(str, files(x)), "--out", str(tmp_path / "out")]
    assert main([*arguments, *options]) == code
    assert ("an oscillation grows near" in capsys.readouterr().out) == bool(code)
    assert json.loads((tmp_path / "out" / "scan-check.json").read_text())["stable"] == (not code)
    assert (tmp_path / "out" / "nyquist.png").read_bytes().startswith(b"\x89PNG")
    assert main([*arguments, options[0], *options[2:]]) == 2
    assert "--q-axis" in capsys.readouterr().err


@needs_shared
@pytest.mark.parametrize(
    ("share", "stable", "value"), [(0, True, None), (0.3, True, -0.929), (0.32, False, -1.086)]
)
def test_the_published_verdicts(share, stable, value):
    verdict = srgopt.check_scans(CONVERTER, GRID, **GIVEN | {"q_axis": "lags"}, compensation=share)
    assert verdict.stable == stable and verdict.band_hz == (1, 499.5)
    if value is not None:
        # The published crossing is that of a straight line between the loci at two samples.
        samples = read_scan(read_table(CONVERTER), None, ScanFormat(**PLAIN)).hz
        after = np.searchsorted(samples, verdict.critical.hz)
        rows = verdict.test.loci[np.isin(verdict.test.hz, samples[after - 1 : after + 1])]
        ends = np.array([row[np.abs(row - value).argmin()] for row in rows])
        assert np.interp(0, ends.imag, ends.real) == pytest.approx(value, abs=0.003)
        assert verdict.critical.value == pytest.approx(value, abs=0.01) and verdict.near_miss
    assert stable or verdict.critical.hz == pytest.approx(44.0, abs=0.1)
