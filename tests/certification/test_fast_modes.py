"""Modes far above the converters' band, and those that pass through infinity."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import srgopt
from srgopt.certification.certificate import establish, recheck
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.storage import read_certificates
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel, models_for
from srgopt.geometry.polygon import Polygon
from srgopt.system.point import Configuration
from tests.builders import make_network, make_scenario
from tests.fast_loops import NO_LAG, Altered, qz_eigenvalues, random_fast_loop
from tests.reference import draw

FILES = Path(__file__).parents[1] / "fixtures" / "fast_mode"
IDLE = np.array([[0.0, 0.0, 1.0, 0.0]])
ILL_POSED_PU = 0.15 / (0.4 * 1 * 0.5)
"""The current at which det(I + L K) is 0: filter_l / (x * current_kp * power_kp)."""


@cache
def scenario(name):
    return srgopt.load_scenario(FILES / f"{name}.toml")


def disc(radius, window=None):
    return Region((Polygon.around(radius, 12),), (0.99, 1.01), window)


def test_the_fault_has_its_published_mode():
    modes = find_modes(SmallSignalModel(scenario("fault")), np.array([[1, -0.13, 0.94, 0]]))
    assert modes.values[0] == pytest.approx(8035, rel=0.02)


@pytest.mark.parametrize("method", ["sited", "uniform"])
def test_regions_end_where_the_loop_is_ill_posed(method):
    model = SmallSignalModel(scenario("fault"))
    assert qz_eigenvalues(model, [[0.8, 0, 1, 0]]).real.max() > 1e4
    with pytest.raises(NotCertifiedError, match="ill-posed"):
        establish([model], {"plant": disc(0.8)}, IDLE, method=method)
    assert establish([model], {"plant": disc(0.68)}, IDLE, method=method)
    assert srgopt.certify(scenario("twin"), method=method).certified


def test_a_plan_keeps_to_the_stable_part():
    plan = srgopt.plan(scenario("fault"))
    vertices = plan.certificates[0].regions["plant"].polygons[0].vertices
    assert plan.certified and 0.6 < np.linalg.norm(vertices, axis=1).max() < ILL_POSED_PU


def test_an_unsound_stored_certificate_opens_and_is_refused():
    (stored,) = read_certificates(FILES / "unsound_certificate.json")
    with pytest.raises(NotCertifiedError, match="ill-posed"):
        recheck(stored, [SmallSignalModel(scenario("fault"))])


def test_the_loop_must_be_well_posed_after_an_outage_and_on_a_changed_grid():
    case = make_network([1, 2], [(1, 2, 0.04, 0.4)] * 2)
    plant, outage = {"bus": 2, "control": NO_LAG}, {"name": "line", "branch": 1}
    both = make_scenario(case, [plant], infinite_bus=1, contingency=[outage])
    intact, after = models_for(both, Configuration(), both.contingencies)
    after.devices = intact.devices
    certificate = establish([intact], {"c1": disc(0.9)}, IDLE)
    with pytest.raises(NotCertifiedError, match="ill-posed") as refusal:
        establish([intact, after], {"c1": disc(0.9)}, IDLE)
    assert refusal.value.network == 1
    with pytest.raises(NotCertifiedError, match="ill-posed"):
        recheck(certificate, [after], repair=True)


def test_two_plants_on_a_bus_share_the_limit():
    plants = [{"bus": 2, "rating_mva": 50, "control": NO_LAG}] * 2
    case = make_network([1, 2], [(1, 2, 0.04, 0.4)])
    model, anchor = SmallSignalModel(make_scenario(case, plants, infinite_bus=1)), IDLE[[0, 0]]
    assert establish([model], {"c1": disc(0.9), "c2": disc(0.3)}, anchor)
    assert qz_eigenvalues(model, [[0.9, 0, 1, 0], [0.7, 0, 1, 0]]).real.max() > 1e4
    with pytest.raises(NotCertifiedError, match="ill-posed"):
        establish([model], {"c1": disc(0.9), "c2": disc(0.7)}, anchor)


def with_conductance(conductance):
    model = SmallSignalModel(scenario("twin"))
    model.devices = (Altered(model.devices[0], lambda i_d, _: conductance(i_d) * np.eye(2)),)
    return model


def test_a_mode_that_is_beyond_every_circle():
    model = with_conductance(lambda i_d: -1e-7 * i_d**2)
    assert find_modes(model, IDLE).stable
    assert not find_modes(model, np.array([[0.3, 0, 1, 0]])).stable
    with pytest.raises(NotCertifiedError, match="ill-posed"):
        establish([model], {"plant": disc(0.3)}, IDLE)


@pytest.mark.parametrize("conductance", [1e-9, -1e-9, -1e-4])
def test_the_verdict_keeps_a_mode_however_fast(conductance):
    modes = find_modes(with_conductance(lambda _: conductance), IDLE)
    fastest = modes.values[np.abs(modes.values).argmax()]
    assert fastest.real == pytest.approx(
        -100 * np.pi * (1 / 0.4 + 1 / 0.15) / conductance, rel=0.01
    )
    assert modes.stable == (conductance > 0)


@pytest.mark.parametrize("seed", [0, 3, 4, 9, 12, 13, 16, 18, 31, 32, 39, 44, 48])
def test_random_fast_loops_are_stable_wherever_they_are_certified(seed):
    model, rng = random_fast_loop(seed), np.random.default_rng(seed)
    regions = dict.fromkeys(model.names, disc(0.4, None if seed % 2 else (-3, 3)))
    points = [draw(regions, rng, corner=k % 3 > 0) for k in range(20)]
    stable = max(qz_eigenvalues(model, point).real.max() for point in points) < -0.5
    try:
        certified = bool(establish([model], regions, IDLE[[0] * len(regions)]))
    except NotCertifiedError:
        certified = False
    assert certified == stable
