"""The loads' effect on the grid's impedance, against networks that are built with other loads."""

import numpy as np
import pytest
from scipy.optimize import brentq

from srgopt.certification.certificate import recheck
from srgopt.certification.load_margin import load_margin
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.regions import certify_around
from srgopt.dynamics.model import SmallSignalModel
from tests.builders import make_network, make_scenario, random_scenario
from tests.reference import Reference

POINT = np.array([[[0.9, 0.0, 1.0, 0.0]]])


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_the_impedance_with_other_loads(seed):
    tables = {"dynamics": {"network_model": "phasor"}} if seed == 5 else {}
    scenario, rng = random_scenario(seed, converters=2, **tables), np.random.default_rng(seed)
    s = -0.5 + 1j * np.array([0.0, 60.0, 310.0, 900.0])
    grid = SmallSignalModel(scenario).with_load_error(0.2).grid
    effect, used = grid.load_effect(s), []
    for signs in (1, -1, *rng.choice([-1, 1], (4, len(scenario.case.buses)))):
        other = SmallSignalModel(scenario.with_loads(1 + 0.2 * signs)).grid
        p = np.linalg.solve(effect.root, other.sequence_impedance(s) - grid.sequence_impedance(s))
        ratio = np.linalg.solve(effect.gram + 1e-12 * np.eye(4), p.conj().swapaxes(1, 2) @ p)
        used.append(np.linalg.eigvals(ratio).real.max())
    assert 0.5 < max(used) <= 1


def damped_by_its_load(decay_per_s):
    """A plant on a weak line, with the load at which its rightmost mode has this decay."""

    def scenario(load_mw):
        case = make_network([1, (2, load_mw, 0.3 * load_mw)], [(1, 2, 0.05, 0.6)])
        return make_scenario(case, [2], infinite_bus=1)

    return scenario(
        brentq(lambda mw: Reference(scenario(mw)).rightmost(POINT[0]) + decay_per_s, 1, 300)
    )


def test_regions_that_a_lighter_load_makes_unstable_are_refused():
    scenario = damped_by_its_load(1.5)
    model = SmallSignalModel(scenario)
    certificate = certify_around([model], POINT, windows=True, grow=False)
    assert Reference(scenario.with_loads(0.85)).rightmost(POINT[0]) > -0.5
    with pytest.raises(NotCertifiedError):
        recheck(certificate, [model.with_load_error(0.15)], repair=True)
    assert recheck(certificate, [model.with_load_error(0.005)], repair=True).load_error == 0.005


@pytest.mark.parametrize("decay_per_s", [1.2, 3.0])
def test_the_margin_of_a_certificate_stops_short_of_instability(decay_per_s):
    scenario = damped_by_its_load(decay_per_s)
    model = SmallSignalModel(scenario)
    certificate = certify_around([model], POINT, windows=True)
    margin, (region,) = load_margin(certificate, [model], 0.5), certificate.regions.values()
    assert margin > 1e-5
    lighter = Reference(scenario.with_loads(1 - margin))
    for corner in region.polygons[0].vertices:
        assert max(lighter.rightmost([[*corner, vm, 0.0]]) for vm in region.vm_pu) < -0.5
    assert recheck(certificate, [model.with_load_error(margin)], repair=True)


def test_the_margin_follows_the_legs_of_a_damping_curve():
    case = make_network([1, (2, 50, 15)], [(1, 2, 0.03, 0.3)])
    scenario = make_scenario(case, [2], infinite_bus=1, stability={"min_damping_ratio": 0.03})
    model = SmallSignalModel(scenario)
    certificate = certify_around([model], POINT, windows=False)
    margin = load_margin(certificate, [model], 0.5)
    assert margin > 0.02
    assert recheck(certificate, [model.with_load_error(margin)], repair=True)
