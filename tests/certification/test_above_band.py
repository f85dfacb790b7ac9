"""Scanned plants above their band, against the eigenvalues of the plants behind the scans."""

from itertools import product

import numpy as np
import pytest

from srgopt.certification.certificate import establish, recheck
from srgopt.certification.guards import above_band
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.storage import from_json, to_json
from srgopt.dynamics.devices.scanned.top import against_passivity
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from srgopt.system.errors import InputError
from srgopt.system.scans import Scan
from tests.builders import make_network, make_scenario
from tests.scanning import L_FILTER, Delayed, built_in, noisy, scan_control, scanned

POINTS = list(product((0.3, 0.5), (-0.1, 0.1), (0.97, 1.03)))
ANCHOR = np.array([[0.4, 0.0, 1.0, 0.0]])
BOX = Region((Polygon.hull(np.array(list(product((0.39, 0.41), (-0.01, 0.01))))),), (0.99, 1.01))
STATED = {"min_conductance_pu": -0.03, "passive_from_hz": 20_000}


def line(shunt_mw=0.0):
    case = make_network([1, 2], [(1, 2, 0.03, 0.3)])
    case.branches.b_pu[:] = 0.002
    case.buses.shunt_mw[1] = shunt_mw
    return case


def true_growth(case, delay_s):
    model = SmallSignalModel(make_scenario(case, [{"bus": 2, "model": "gfl"}], infinite_bus=1))
    model.devices = (Delayed(delay_s),)
    return find_modes(model, ANCHOR).values[0].real


def from_scans(folder, case, delay_s, top_hz=2500, **keys):
    device = Delayed(delay_s)
    control = scan_control(folder, device, POINTS, np.geomspace(0.2, top_hz, 70), **keys)
    return SmallSignalModel(scanned(control, case))


def certified(model):
    return establish([model], {"c1": BOX}, ANCHOR)


def test_scans_that_end_active_get_no_certificate_new_or_stored(tmp_path, monkeypatch):
    assert true_growth(line(), 150e-6) > 500
    model = from_scans(tmp_path, line(), 150e-6)
    with monkeypatch.context() as patch:
        patch.setattr(above_band, "check_evidence", lambda *_: None)
        stored = from_json(to_json(certified(model)), "certificate.json", "")
    for attempt in (lambda: certified(model), lambda: recheck(stored, [model], repair=True)):
        with pytest.raises(NotCertifiedError, match=r"2500 Hz with a conductance of -0\.0"):
            attempt()


def test_scans_that_end_before_a_delay_turns_them_active(tmp_path):
    assert true_growth(line(), 100e-6) > 100
    with pytest.raises(NotCertifiedError, match="resistance that falls ever faster"):
        certified(from_scans(tmp_path, line(), 100e-6, top_hz=1800))


def test_the_twin_with_no_delay_is_certified_and_states_its_resolution(tmp_path):
    model = from_scans(tmp_path, line(), 0.0)
    assert true_growth(line(), 0.0) < -0.5 and certified(model).regions
    ratio = (2500 / 0.2) ** (1 / 69)
    assert f"damping ratio of {100 * (ratio - 1) / (ratio + 1):.1f}%" in " ".join(model.assumptions)


def test_a_stated_bound_must_be_outweighed_by_the_network(tmp_path):
    with pytest.raises(NotCertifiedError, match="losses do not outweigh"):
        certified(from_scans(tmp_path, line(), 150e-6, above_band=STATED))
    model = from_scans(tmp_path, line(shunt_mw=4), 150e-6, above_band=STATED)
    assert true_growth(line(shunt_mw=4), 150e-6) < -0.5 and certified(model).regions
    assert "at least -0.03 pu, and it is passive from 20000 Hz" in " ".join(model.assumptions)


def test_a_stated_bound_that_the_scans_contradict(tmp_path):
    with pytest.raises(NotCertifiedError, match="below the min_conductance_pu"):
        certified(from_scans(tmp_path, line(), 150e-6, above_band={"min_conductance_pu": 0}))
    with pytest.raises(InputError, match="must be above the scans' band"):
        from_scans(tmp_path, line(), 150e-6, above_band=STATED | {"passive_from_hz": 2000})


def test_another_plant_that_is_active_above_the_scans(tmp_path):
    control = scan_control(tmp_path, built_in(**L_FILTER), POINTS, np.geomspace(0.2, 800, 60))
    (tmp_path / "c2").mkdir()
    other = scan_control(tmp_path / "c2", Delayed(150e-6), POINTS, np.geomspace(0.2, 15_000, 90))
    plants = [{"bus": 2, "model": "scan", "control": each} for each in (control, other)]
    model = SmallSignalModel(make_scenario(line(shunt_mw=10), plants, infinite_bus=1))
    with pytest.raises(NotCertifiedError, match=r"c2 is not passive .* c1 end at 800 Hz"):
        establish([model], {"c1": BOX, "c2": BOX}, np.vstack([ANCHOR, ANCHOR]))


@pytest.mark.parametrize("noise", [0, 0.003, 0.03])
def test_passive_plants_give_no_evidence_and_a_delay_does(noise):
    def evidence(device, top_hz, seed):
        hz, spoil = np.geomspace(0.5, top_hz, 150), noisy(noise, seed)
        values = device.admittance(POINTS, 2j * np.pi * hz)
        return any(against_passivity([Scan("", "", hz, spoil(y)) for y in values], None))

    for seed, top_hz in enumerate((300, 500, 1000, 1300, 1600, 2000, 2500, 5000)):
        for device in (built_in(), built_in("gfm"), built_in(**L_FILTER)):
            assert not evidence(device, top_hz, seed), top_hz
        assert evidence(Delayed(150e-6), 2500, seed)
