"""What studies say of a scanned plant: where its scans end, and where their noise decides."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import srgopt
from srgopt.certification.storage import from_json, to_json
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.modal.scan_doubt import scan_doubt
from srgopt.dynamics.model import SmallSignalModel
from tests.builders import make_network
from tests.scanning import Delayed, built_in, noisy, scan_control, scanned

AREA = list(product((0.0, 0.25, 0.5), (-0.2, 0.2), (0.98, 1.02)))
FIVE = [(0.2, -0.2, 1), (0.8, -0.2, 1), (0.2, 0.2, 1), (0.8, 0.2, 1), (0.5, 0, 1)]


def line(x):
    case = make_network([1, 2], [(1, 2, x / 10, x)])
    case.buses.load_mw[0] = 150
    return case


def test_the_edge_of_the_scanned_area_is_no_limit_of_stability(tmp_path):
    scenario = scanned(scan_control(tmp_path, built_in(), AREA), line(0.05))
    plan = srgopt.plan(scenario)
    (row,) = plan.converters.to_dict("records")
    assert plan.certified and row["i_d_pu"] == pytest.approx(0.49, abs=0.002)
    assert row["limited_by"] == "scanned area" and pd.isna(row["limit_hz"])
    envelope = srgopt.certify(scenario)
    assert 0 < envelope.share < 0.25 and "edge of its scanned area" in " ".join(envelope.notes)
    assert set(envelope.vertices.edge) == {"scans", "limit"}
    assert from_json(to_json(envelope.certificate), "certificate.json", "").regions


def test_noisy_scans_at_five_points_are_right_when_clear_and_never_wrong(tmp_path):
    true, spoil = built_in(pll_hz=20), noisy(0.03 / np.sqrt(2))
    control = scan_control(tmp_path, true, FIVE, spoil=spoil, assume={"vm_pu": 0.02, "error": 0})
    verdicts = []
    for x in [0.15, 0.25, *np.linspace(0.37, 0.43, 13), 0.55, 0.7]:
        model, exact = (SmallSignalModel(scanned(control, line(x))) for _ in range(2))
        exact.devices = (true,)
        for point in FIVE:
            at = np.array([[*point, 0]])
            modes, truth = find_modes(model, at), find_modes(exact, at)
            if doubt := scan_doubt(model, at, modes):
                assert abs(truth.values[0].real + 0.5) < 3 and "again, with less noise" in doubt
            else:
                assert modes.stable == truth.stable
            verdicts.append(None if doubt else modes.stable)
    assert set(verdicts) == {True, False, None}
    setpoints = pd.DataFrame({"name": ["c1"], "p_mw": [50.0], "q_mvar": [0.0]})
    assert srgopt.check(scanned(control, line(0.1)), setpoints).certified


def test_scans_that_end_active_are_not_called_stable(tmp_path):
    scenario = scanned(scan_control(tmp_path, Delayed(150e-6), AREA), line(0.05))
    check = srgopt.check(scenario, pd.DataFrame({"name": ["c1"], "p_mw": [20.0], "q_mvar": [0.0]}))
    assert (check.certified, check.stable) == (False, None)
    assert "against passivity" in check.periods[0].doubt
    assert "is stable" not in check.findings[0].reason
