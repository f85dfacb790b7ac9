"""A least damping ratio over whole regions, judged by the rule as planners write it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from srgopt.certification.certificate import establish, recheck
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.sited.regions import certify_around
from srgopt.certification.storage import from_json, to_json
from srgopt.dynamics.boundary import Indentation, StabilityBoundary
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.modal.winding import count_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from tests.builders import make_network, make_scenario
from tests.damping import BAND_END, breaking, damped
from tests.reference import Reference, converter, draw
from tests.stressed import stressed_scenario
from tests.studies.horizons import WIND, weak_grid

CURVE = StabilityBoundary(0.5, 0.05, BAND_END)


def test_the_curve_divides_the_plane_as_the_rule_does():
    rng = np.random.default_rng(0)
    modes = rng.uniform(-20, 2, 4000) + 1j * rng.uniform(-300, 300, 4000)
    assert np.array_equal(CURVE.excess(modes) > 0, breaking(modes, 0.05))
    omega = np.union1d(np.linspace(0, 400, 8001), BAND_END + np.linspace(0, 1e-3, 300))
    upper = modes[:200].real + 1j * np.abs(modes[:200].imag)
    nearest = np.abs(upper[:, None] - CURVE.at(omega)).min(axis=1)
    assert CURVE.distance(modes[:200]) == pytest.approx(nearest, abs=0.03)
    moves = 1e-7 * np.exp(1j * rng.uniform(0, 7, 4000))
    change = CURVE.excess(modes + moves) - CURVE.excess(modes)
    assert CURVE.excess_slopes(modes, moves) == pytest.approx(change, abs=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_an_indentation_only_ever_demands_more(seed):
    rng = np.random.default_rng(seed)
    ends = np.sort(np.maximum(rng.uniform(-50, 300, (3, 2)), [0, 1]), axis=1)
    curve = CURVE.indented(*(Indentation(*own, rng.uniform(0, 15)) for own in ends))
    omega = np.union1d(np.linspace(0, 400, 999), [*curve.corners, *CURVE.corners])
    assert np.all(curve.decay(omega) >= CURVE.decay(omega) - 1e-9)
    assert curve.implies(CURVE) and not CURVE.line.implies(CURVE)


def test_the_winding_count_follows_the_curve():
    past = 0
    for seed, ratio in ((0, 0.3), (1, 0.05), (3, 0.2), (6, 0.6)):
        scenario = damped(stressed_scenario(seed), ratio, damping_up_to_hz=70)
        model = SmallSignalModel(scenario)
        point = np.tile([0.3, 0, 1, 0], (len(model.names), 1))
        expected = breaking(Reference(scenario).eigenvalues(point), ratio, 140 * np.pi).sum()
        assert count_modes(model, model.linearise(point)) == expected
        past += np.sum(model.boundary.excess(model.grid.poles) > 0)
    assert past


def assert_holds(scenario, certificate, ratio, count=30):
    reference, rng = Reference(scenario), np.random.default_rng(0)
    for k in range(count):
        point = draw(certificate.regions, rng, corner=k % 3 > 0)
        assert not breaking(reference.eigenvalues(point), ratio).any()


def test_a_converters_own_pole_may_cross_the_curve_inside_a_region():
    """A GFM's swing mode is slower, and so better damped, on this line than on a stiff bus."""
    control, point = {"damping": 20}, np.array([[0.4, 0, 1, 0]])
    poles = np.linalg.eigvals(converter("gfm", control, 100 * np.pi, *point[0])[:, :14])
    poles = poles[np.abs(poles.imag) < BAND_END]
    ratio = float(np.min(-poles.real / np.abs(poles)))
    case = make_network([1, 2], [(1, 2, 0.03, 0.3)])
    plant = {"bus": 2, "model": "gfm", "control": control}
    scenario = damped(make_scenario(case, [plant], infinite_bus=1), ratio)
    model = SmallSignalModel(scenario)
    currents = Polygon.of([(0, -0.3), (0.8, -0.3), (0.8, 0.3), (0, 0.3)])
    region = Region((currents,), (0.98, 1.02), (-1, 1))
    for certificate in (
        establish([model], {"c1": region}, point),
        certify_around([model], point[None], windows=True),
    ):
        assert certificate.separation.boundary.indentations
        assert_holds(scenario, certificate, ratio)
        stored = from_json(json.loads(json.dumps(to_json(certificate))), "", "")
        assert recheck(stored, [SmallSignalModel(scenario)])


def test_a_pole_of_the_network_may_lie_on_the_curve():
    case = make_network([1, (2, 0, 0, 0, 150)], [(1, 2, 0.02, 0.4)])
    scenario = make_scenario(case, [{"bus": 2, "model": "gfm"}], infinite_bus=1)
    pole = min(SmallSignalModel(scenario).grid.poles, key=lambda pole: pole.imag)
    scenario, point = damped(scenario, -pole.real / abs(pole)), np.array([[0.3, 0, 1, 0]])
    certificate = certify_around([SmallSignalModel(scenario)], point[None], windows=False)
    assert_holds(scenario, certificate, scenario.stability.min_damping_ratio)


def test_a_stored_certificate_serves_a_weaker_rule_and_not_a_stricter_one():
    scenario, point = weak_grid(WIND), np.array([[0.3, 0, 1, 0]])
    ratio = find_modes(SmallSignalModel(scenario), point).least_damped.damping_ratio
    model = SmallSignalModel(damped(scenario, ratio / 2))
    data = json.loads(json.dumps(to_json(certify_around([model], point[None], windows=False))))
    stored = from_json(data, "", "")
    assert data["min_damping_ratio"] == ratio / 2
    for weaker in (0, ratio / 4, ratio / 2):
        assert recheck(stored, [SmallSignalModel(damped(scenario, weaker))])
    stricter = SmallSignalModel(damped(scenario, 0.95 * ratio))
    with pytest.raises(NotCertifiedError, match=r"only claims that every mode .* damping or more"):
        recheck(stored, [stricter], repair=True)
    boasting = replace(stored.separation, boundary=stricter.boundary)
    with pytest.raises(NotCertifiedError):
        recheck(replace(stored, separation=boasting), [stricter], repair=True)
