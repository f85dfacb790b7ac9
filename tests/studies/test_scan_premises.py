"""scan-check where its premises end: unstable sides, light damping, noise and several ports."""

import json

import numpy as np
import pytest

import srgopt
from srgopt.cli import main
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.modal.nyquist import nyquist
from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.tables.scans import write_scan
from srgopt.system.scans import Scan
from tests.builders import make_network, make_scenario
from tests.scanning import L_FILTER, built_in, line_impedance, noisy

HZ = np.geomspace(0.2, 2500, 120)
GIVEN = {"quantity": "admittance", "q_axis": "leads", "current": "into", "frequency_hz": 50}
ALONE = L_FILTER | {"current_kp": 0.1, "current_ki": 60, "power_kp": 0, "reactive_kp": 0.5}


def admittance(point, hz=HZ, **control):
    return built_in(**control).admittance(point, 2j * np.pi * hz)[0]


def grid(x, hz=HZ):
    return np.linalg.inv(line_impedance(x / 10, x, hz))


def count(converter, network, hz=HZ):
    return nyquist(Scan("converter", "", hz, converter), Scan("grid", "", hz, network), 50)


def true_modes(x, point, **control):
    plant = {"bus": 2, "model": "gfl", "control": control}
    case = make_network([1, 2], [(1, 2, x / 10, x)])
    model = SmallSignalModel(make_scenario(case, [plant], infinite_bus=1))
    return find_modes(model, np.array([[*point, 0]])).values


def line_for(growth, point, **control):
    """The reactance at which the rightmost mode has this real part."""
    from scipy.optimize import brentq

    return brentq(lambda x: true_modes(x, point, **control)[0].real - growth, 0.1, 0.8, xtol=1e-6)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_converter_that_is_unstable_alone_gets_no_verdict(noise):
    point, spoil = [0.5, 0, 1], noisy(noise)
    assert true_modes(0.02, point, **ALONE, power_ki=900)[0].real == pytest.approx(54, abs=1)
    with pytest.raises(srgopt.InputError, match=r"converter: .* grows at 4\d\.?\d? 1/s"):
        count(spoil(admittance(point, **ALONE, power_ki=900)), grid(0.02))
    assert count(spoil(admittance(point, **ALONE, power_ki=40)), grid(0.02)).growing_modes == 0


def test_a_grid_that_is_unstable_alone_gets_no_verdict():
    with_another = grid(0.6) + admittance([0.9, 0, 1], pll_hz=60)
    assert true_modes(0.6, [0.9, 0, 1], pll_hz=60)[0].real > 1
    with pytest.raises(srgopt.InputError, match=r"grid: .* with the converter taken away"):
        count(0.01 * admittance([0, 0, 1]), with_another)


@pytest.mark.parametrize("growth", [-0.5, -0.02, 0.02])
def test_a_lightly_damped_pair_gets_its_verdict(growth):
    point = [0.8, 0, 1]
    test = count(admittance(point, pll_hz=30), grid(line_for(growth, point, pll_hz=30)))
    assert test.growing_modes == 2 * (growth > 0)


def test_noisy_scans_at_five_points_are_right_when_clear_and_never_wrong():
    found = []
    for k, i_d in enumerate(np.linspace(0, 1, 5)):
        point, spoil = [i_d, 0, 1], noisy(0.03 / np.sqrt(2), k)
        y = admittance(point, pll_hz=20)
        for x in (0.2, 0.42):
            distance = np.abs(1 + np.linalg.eigvals(np.linalg.solve(grid(x), y))).min()
            try:
                test = count(spoil(y), spoil(grid(x)))
            except srgopt.InputError as error:
                assert distance < 0.09 and "Hz again, with less noise" in str(error)
                continue
            found.append(test.growing_modes)
            assert found[-1] == 2 * np.sum(true_modes(x, point, pll_hz=20).real > 0)
            assert test.noise == pytest.approx((0.035, 0.035), rel=0.4)
    assert set(found) == {0, 2}


def test_noise_at_the_edge_of_stability_gives_no_verdict():
    point = [0.8, 0, 1]
    y, network = admittance(point, pll_hz=30), grid(line_for(0.1, point, pll_hz=30))
    for seed in range(4):
        with pytest.raises(srgopt.InputError, match=r"edge of stability.*scan from 1\d"):
            count(noisy(0.02, seed)(y), network)


def test_one_bad_sample_is_no_growing_mode():
    y = noisy(0.005)(admittance([0.5, 0, 1]))
    y[70] *= 1.25
    assert count(y, grid(0.15)).growing_modes == 0


def test_a_near_miss_does_not_look_comfortable(tmp_path, capsys):
    point = [0.8, 0, 1]
    write_scan(tmp_path / "c.csv", HZ, admittance(point, pll_hz=30))
    options = [f"--{key.replace('_', '-')}={value}" for key, value in GIVEN.items()]
    for x, near in ((0.05, False), (line_for(-1, point, pll_hz=30), True)):
        write_scan(tmp_path / "g.csv", HZ, grid(x))
        files = [str(tmp_path / name) for name in ("c.csv", "g.csv")]
        assert main(["scan-check", *files, *options, "--out", str(tmp_path)]) == 0
        data = json.loads((tmp_path / "scan-check.json").read_text())
        assert ("narrowly" in capsys.readouterr().out) == data["near_miss"] == near
        assert bool(data["notes"]) == near and "damping ratio of 4%" in str(data["assumptions"])


@pytest.mark.parametrize(("trunk", "spur"), [(0.05, 0.1), (0.2, 0.1), (0.01, 0.55)])
def test_several_ports(tmp_path, trunk, spur):
    point, plant = [0.8, 0, 1], {"model": "gfl", "control": {"pll_hz": 30}}
    lines = [(a, b, x / 10, x) for a, b, x in ((1, 2, trunk), (2, 3, spur), (2, 4, spur))]
    plants = [plant | {"bus": 3}, plant | {"bus": 4}]
    model = SmallSignalModel(
        make_scenario(make_network([1, 2, 3, 4], lines), plants, infinite_bus=1)
    )
    modes = find_modes(model, np.array([[*point, 0]] * 2)).values
    z = np.kron(trunk + spur * np.eye(2), line_impedance(0.1, 1, HZ))
    y = np.kron(np.eye(2), admittance(point, pll_hz=30))
    axes = ["d1", "q1", "d2", "q2"]
    for name, values in (("c", y), ("g", np.linalg.inv(z))):
        rows = [["f", *(f"Y{a}{b}" for b in axes for a in axes)]]
        rows += [[f, *matrix.T.ravel()] for f, matrix in zip(HZ, values, strict=True)]
        (tmp_path / name).write_text("\n".join(",".join(map(str, row)) for row in rows))
    verdict = srgopt.check_scans(tmp_path / "c", tmp_path / "g", **GIVEN)
    assert (
        verdict.test.growing_modes
        == 2 * np.sum(modes.real > 0)
        == {0.05: 0, 0.2: 2, 0.01: 4}[trunk]
    )
    assert verdict.loci.shape[1] == 9
    write_scan(tmp_path / "g", HZ, grid(0.1))
    with pytest.raises(srgopt.InputError, match=r"it has 1 port, but .* has 2"):
        srgopt.check_scans(tmp_path / "c", tmp_path / "g", **GIVEN)
