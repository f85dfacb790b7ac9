"""Ways to certify an unstable point. Each test shows the trap, and then that the guard holds."""

import numpy as np
import pytest

from srgopt.certification.certificate import establish, samples_of
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.sample import Sample
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.sited.barrier import find_discs
from srgopt.certification.sited.regions import certify_around, seed_regions
from srgopt.certification.sited.search import DiscSearch
from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.devices.device import Response
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.scenario import load_scenario
from srgopt.geometry.polygon import Polygon
from tests.builders import make_network, make_scenario
from tests.certification.lags import CORNER, SQUARE, Formula, alone
from tests.reference import Reference, draw


def separate(model, regions, anchor, *, guarded):
    centre = Centre(model.devices, anchor, diagonal=regions[0].va_degree is None)
    samples = samples_of(model, regions, anchor, guarded=guarded)
    return DiscSearch([model.grid], centre, model.boundary, lambda: samples).run()


def test_gaps_between_frequencies():
    scenario = load_scenario("ieee39-mixed")
    model, anchor = SmallSignalModel(scenario), np.tile([0.0, 0.0, 1.0, 0.0], (6, 1))
    region = Region((Polygon.of([(0, -0.02), (0.5, -0.02), (0.5, 0.02), (0, 0.02)]),), (0.97, 1.03))
    assert Reference(scenario).rightmost([[0.5, 0.02, 0.97, 0]] * 6) > 0

    s = -0.5 + 2j * np.pi * np.geomspace(0.01, 1000, 40)
    centres = Centre(model.devices, anchor, diagonal=True).at(s)
    samples = samples_of(model, [region] * 6, anchor, guarded=False)
    points = np.stack([sample.at(s) for sample in samples], axis=1) - centres[..., None]
    for own, impedance, centre in zip(
        points, model.grid.sequence_impedance(s), centres, strict=True
    ):
        deviations = own.swapaxes(1, 2).reshape(6, -1, 2, 2)
        assert find_discs(deviations, impedance, centre.reshape(6, 2, 2), diagonal=True)

    with pytest.raises(NotCertifiedError, match="no discs"):
        establish([model], dict.fromkeys(model.names, region), anchor)


@pytest.mark.parametrize(
    ("gain", "unstable"),
    [
        (lambda i_d, i_q, vm: 100 - 1400 * i_d * (1 - i_d), [0.5, 0, 1, 0]),
        (lambda i_d, i_q, vm: 100 - 15e3 * i_d * (1 - i_d) * (0.09 - i_q**2), [0.5, 0, 1, 0]),
        (lambda i_d, i_q, vm: 100 - 3.5e6 * (vm - 0.99) * (1.01 - vm) * i_d, [1, 0, 1, 0]),
    ],
    ids=["along an edge", "inside", "along the voltage band"],
)
def test_gaps_between_setpoints(gain, unstable):
    model = alone(Formula(gain, lambda *_: -100))
    assert find_modes(model, np.array([unstable], dtype=float)).values[0].real > 0
    assert separate(model, [SQUARE], CORNER, guarded=False)
    with pytest.raises(NotCertifiedError, match="no discs"):
        establish([model], {"c1": SQUARE}, CORNER)


def test_no_anchor():
    scenario = load_scenario("ieee14-gfl")
    model, point = SmallSignalModel(scenario), np.tile([0.9, 0.0, 1.0, 0.0], (4, 1))
    assert Reference(scenario).rightmost(point) > 19
    regions = seed_regions(model, point[None], windows=True)
    assert separate(model, regions, point, guarded=True)
    with pytest.raises(NotCertifiedError, match=r"anchor has a mode .* \+19.56"):
        establish([model], dict(zip(model.names, regions, strict=True)), point)
    with pytest.raises(NotCertifiedError, match="anchor"):
        certify_around([model], point[None], windows=True)


def test_a_piece_that_does_not_reach_the_anchor():
    model = alone(Formula(lambda *_: 100, lambda *_: -100))
    island = Polygon.of([(-0.5, 0), (-0.4, 0), (-0.4, 0.1)])
    with pytest.raises(NotCertifiedError, match="does not reach the anchor"):
        establish([model], {"c1": Region((*SQUARE.polygons, island), SQUARE.vm_pu)}, CORNER)
    with pytest.raises(NotCertifiedError, match="anchor is outside"):
        establish([model], {"c1": Region((island,), SQUARE.vm_pu)}, CORNER)


def test_a_mode_that_the_port_cannot_see():
    model = alone(Formula(lambda *_: 0, lambda i_d, i_q, vm: -10 + 13 * i_d))
    assert find_modes(model, np.array([[1.0, 0, 1, 0]])).values[0] == pytest.approx(3)
    with pytest.raises(NotCertifiedError, match="own pole"):
        establish([model], {"c1": SQUARE}, CORNER)


def test_an_instability_far_above_the_usual_band():
    case = make_network([1, (2, 0, 0, 0, 1)], [(1, 2, 0.004, 0.2)])
    control = {"power_kp": 4, "reactive_kp": 4, "current_kp": 1, "power_ki": 5, "reactive_ki": 5}
    scenario = make_scenario(case, [{"bus": 2, "control": control}], infinite_bus=1)
    model = SmallSignalModel(scenario)
    assert find_modes(model, CORNER).stable
    mode = find_modes(model, np.array([[1.0, 0, 1, 0]])).rightmost
    assert mode.real_per_s > 0 and mode.hz > 250
    with pytest.raises(NotCertifiedError):
        establish([model], {"c1": SQUARE}, CORNER)


@pytest.mark.parametrize("k", [0, 2, 3])
def test_the_control_points_hold_the_admittance_in_every_direction(k):
    device, rng = (
        SmallSignalModel(load_scenario("ieee14-mixed")).devices[k],
        np.random.default_rng(k),
    )
    region = Region((Polygon.around(0.9, 5),), (0.9, 1.1))
    s = -0.5 + 1j * np.array([0, 10, 60, 110, 130, 150, 400])
    hull = Sample(device, region, np.array([0.2, 0.1]), StabilityBoundary(0.5)).at(s)
    points = np.vstack([draw({0: region}, rng, corner=False) for _ in range(500)])
    true = Response(device.state_space(points[:, :3])).at(s)
    directions = rng.normal(size=(300, 4)) + 1j * rng.normal(size=(300, 4))
    assert np.all(
        (directions @ true).real.max(axis=2) <= (directions @ hull).real.max(axis=2) + 1e-8
    )
