"""The parts of the bordered form, each against what it stands for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import srgopt
from srgopt.certification.guards.frame import RATE, TurningFrame
from srgopt.certification.guards.sample import Sample
from srgopt.certification.guards.turning import (
    BorderedCentre,
    BorderedSample,
    bordered,
    bordered_turns,
    check_turning,
)
from srgopt.certification.region import Region
from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.devices.device import SEQUENCE
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.passivity import multiplier
from srgopt.geometry.polygon import Polygon
from srgopt.powerflow.newton import power_flow
from tests.builders import make_network, make_scenario

S, TOP = np.array([-0.01, -0.5 + 0.7j, -0.5 + 6j]), 8.0


def island(negative_mw=15, **dynamics):
    """With a lossless phase shifter, a reactor, a negative load and a purely reactive one."""
    case = make_network(
        [
            {"number": 1, "kind": 3},
            (2, 70, 20, 0, -10),
            (3, -negative_mw, 5),
            (4, 0, 8),
            (5, 30, -6),
        ],
        [(1, 2, 0, 0.1, 0, np.inf, 1.03, 5), (2, 3), (3, 4, 0.01, 0.1, 0.05), (2, 5, 0.001, 0.2)],
        [],
    )
    plants = [{"bus": 1, "model": "gfm", "rating_mva": 150}, {"bus": 5, "rating_mva": 40}]
    scenario = make_scenario(case, plants, dynamics=dynamics)
    return SmallSignalModel(scenario), power_flow(scenario, [0, 20], [0, 4])


def around(row, radius=0.01, degree=0.25):
    polygon = Polygon.hull(Polygon.around(radius, 6).vertices + row[:2])
    return Region((polygon,), (row[2] - 0.003, row[2] + 0.003), (row[3] - degree, row[3] + degree))


def frame_over(model, vm_pu, half_pu, anchor, radius=0.01):
    ranges = {bus: (vm - half_pu, vm + half_pu) for bus, vm in enumerate(vm_pu, 1)}
    over = model.over(ranges, anchor)
    return over, TurningFrame(over, [around(row, radius) for row in anchor], anchor, TOP)


@pytest.mark.parametrize("network_model", ["dynamic", "phasor"])
def test_at_a_power_flow_the_frame_only_cancels_the_zero(network_model):
    model, point = island(network_model=network_model)
    anchor = model.coordinates(point)
    over, frame = frame_over(model, point.vm_pu, 0.0, anchor)
    blocks = BorderedCentre(model.devices, anchor).at(S).reshape(len(S), 2, 2, 3)
    for s, own, turning, plain in zip(
        S, blocks, frame.impedance(S), model.at(point).grid.sequence_impedance(S), strict=True
    ):
        new = np.linalg.det(np.eye(4) + linalg.block_diag(*own) @ turning)
        old = np.linalg.det(np.eye(4) + linalg.block_diag(*own[..., :2]) @ plain)
        assert new / old == pytest.approx(1 + RATE * (TOP - s.imag) / s, rel=1e-3)
    assert over.free_ports.all()


@pytest.mark.parametrize(("half_pu", "radius"), [(0.0, 0.3), (0.02, 1e-6)])
def test_the_disturbances_hold_the_network_at_other_currents_and_load_voltages(half_pu, radius):
    model, point = island()
    anchor, rng = model.coordinates(point), np.random.default_rng(0)
    _, frame = frame_over(model, point.vm_pu, half_pu, anchor, radius)
    nominal, effect = frame.impedance(S).reshape(len(S), 2, 3, 4), frame.disturbances(S)
    roots = effect.root.reshape(len(S), 2, 3, 4)[:, :, :2].reshape(-1, 4, 4)
    for _ in range(8):
        vm_pu = point.vm_pu + half_pu * rng.choice([-1, 1], 5)
        grid = model.at(replace(point, vm_pu=vm_pu)).grid
        z, steady = grid.sequence_impedance(S), grid.sequence_impedance(np.zeros(1, complex))
        current = anchor[:, 0] + 1j * anchor[:, 1] + radius * np.exp(2j * np.pi * rng.random(2))
        current *= 1j * np.exp(1j * np.radians(anchor[:, 3])) / np.sqrt(2)
        turned = linalg.block_diag(*np.stack([current, current.conj()], 1)[..., None])
        true = z + (z - steady) / S[:, None, None] @ turned @ nominal[:, :, 2]
        needed = np.linalg.solve(roots, true - nominal[:, :, :2].reshape(-1, 4, 4))
        left = effect.gram - needed.conj().swapaxes(1, 2) @ needed
        assert np.linalg.eigvalsh(left).min() > -1e-9 * np.abs(effect.gram).max()


def test_the_drift_bounds_how_the_loads_effect_changes_with_frequency():
    model, point = island()
    over, _ = frame_over(model, point.vm_pu, 0.03, model.coordinates(point))
    bound, both = over.grid.varying_loads.drift(S), np.append(0, S)
    for signs in np.random.default_rng(1).choice([-1, 1], (8, 5)):
        grid = model.at(replace(point, vm_pu=point.vm_pu + 0.03 * signs)).grid
        change = grid.sequence_impedance(both) - over.grid.sequence_impedance(both)
        true = np.linalg.norm(change[1:] - change[0], 2, axis=(1, 2)) / abs(S)
        assert np.all((true > 0) & (true < bound))


def test_an_island_with_washed_out_resistance_is_passive_up_to_its_stated_decay():
    model, point = island(negative_mw=0)
    grid, omega = model.at(point).grid, np.geomspace(1.25, 50, 200) * 100 * np.pi
    assert grid.passive_decay > 3
    line = StabilityBoundary(grid.passive_decay)
    series, _ = grid.circuit.admittances(line.at(omega).conj() + 100j * np.pi)
    assert np.all((multiplier(omega, line, 100 * np.pi)[:, 1:] * series.conj()).real >= 0)
    assert island()[0].at(point).grid.passive_decay == -np.inf


def test_the_turns_of_a_window_hold_every_angle_in_it():
    model, point = island()
    row = model.coordinates(point)[0]
    region = around(row, degree=20.0)
    sample = BorderedSample(
        Sample(model.devices[0], region, row[:2], model.boundary, guarded=False)
    )
    directions = np.random.default_rng(2).standard_normal((6, 4000, 2)) @ [1, 1j]
    true = bordered_turns(np.linspace(*region.va_degree, 201))
    gaps = (sample.turns @ directions).real.max(axis=0) - (true @ directions).real.max(axis=0)
    assert gaps.min() > -1e-12 and gaps.max() < 0.1


def test_the_allowance_holds_what_an_error_of_y_does_to_the_border():
    model, point = island()
    row = model.coordinates(point)[0]
    plain = Sample(model.devices[0], around(row), row[:2], model.boundary, guarded=False)
    error = np.array([[3e-3, 1e-3], [-2e-3, 2e-3]])
    sizes = np.linalg.norm(error, 2), np.linalg.norm(error[:, 1])
    plain._bounds = [lambda s, part: np.full(len(s), sizes[part])]
    entries = np.tile((SEQUENCE @ error @ SEQUENCE.conj().T).reshape(4, 1), (len(S), 1, 1))
    true = bordered(entries, np.array([[0, 0, row[2]]]), S).reshape(-1, 2, 3)
    assert np.all(np.linalg.norm(true, 2, axis=(1, 2)) <= BorderedSample(plain).allowance(S))


class PartlyTied:
    """A current that follows its bus, and is also pulled by v_q above 0.5 pu."""

    def equilibrium(self, v, i):
        return np.array([i.real, i.imag]), {"i_d": i.real, "i_q": i.imag}

    def derivatives(self, x, v, r):
        wanted = (r["i_d"] + 1j * r["i_q"]) * v / abs(v) + np.maximum(r["i_d"] - 0.5, 0) * v.imag
        rate = 50 * (wanted - self.current(x, v))
        return np.array([rate.real, rate.imag])

    def current(self, x, v):
        return x[0] + 1j * x[1]


def test_a_plant_must_turn_with_its_bus_over_its_whole_region():
    row, device = np.array([0.3, 0.0, 1.0, 0.0]), NonlinearDevice(PartlyTied())
    small, large = (
        Sample(device, around(row, radius), row[:2], StabilityBoundary(0.5), guarded=False)
        for radius in (0.1, 0.4)
    )
    check_turning("plant", small)
    with pytest.raises(srgopt.NotCertifiedError, match="in only a part of its region"):
        check_turning("plant", large)
