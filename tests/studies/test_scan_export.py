"""Plans and regions from exported scans, judged by the true models."""

from pathlib import Path

import numpy as np
import pytest

import srgopt
from srgopt.cli import main
from srgopt.dynamics.devices.catalogue import device_for
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from tests.builders import make_network
from tests.scanning import SQUARE, built_in, scan_control, scanned

CASE = Path(__file__).parents[2] / "scenarios" / "pglib_opf_case14_ieee.m"
SCENARIO = f"""
network = {{ case = '{CASE}', frequency_hz = 50, infinite_bus = 1 }}
generator = [{{ bus = 1, cost_per_mwh = 80, q_min_mvar = -150, q_max_mvar = 150 }}]

[[converter]]
name = "Wind/Ø"
bus = 8
model = "gfl"
rating_mva = 130
q_min_mvar = -30
q_max_mvar = 30
cost_per_mwh = 5
control = {{ pll_hz = 60 }}
"""


def written(folder, more=""):
    (folder / "true.toml").write_text(SCENARIO + more, "utf-8")
    return srgopt.load_scenario(folder / "true.toml")


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    true = written(folder)
    return true, srgopt.load_scenario(srgopt.export_scans(true, folder / "out", frequencies=60))


def test_a_plan_from_scans_is_stable_and_costs_little_more(both):
    true, scans = both
    plan, model = srgopt.plan(scans), SmallSignalModel(true)
    period = plan.periods[0]
    assert period.certified and plan.cost > 1.02 * plan.unconstrained_cost
    modes = find_modes(model, model.coordinates(period.point))
    assert modes.stable and modes.values[0] == pytest.approx(period.modes.values[0], abs=0.1)
    assert plan.cost <= 1.05 * srgopt.plan(true).cost
    assert any("from 0.2 to 2500 Hz" in text for text in plan.assumptions)


def test_an_envelope_from_scans_is_stable_under_the_true_model(both):
    true, scans = both
    (region,) = srgopt.certify(scans).certificate.regions.values()
    model, rng = SmallSignalModel(true), np.random.default_rng(0)
    assert sum(polygon.area for polygon in region.polygons) > 0.1
    for current in np.vstack([polygon.vertices for polygon in region.polygons]):
        for vm in region.vm_pu:
            assert find_modes(model, np.array([[*current, vm, rng.uniform(-180, 180)]])).stable


def test_a_plan_stays_among_the_scans_and_a_point_beyond_has_no_verdict(tmp_path):
    scenario = scanned(scan_control(tmp_path, built_in(), SQUARE), make_network([1, (2, 150)]))
    period, model = srgopt.plan(scenario).periods[0], SmallSignalModel(scenario)
    coordinates = model.coordinates(period.point)
    assert period.certified and not model.uncovered(coordinates) and coordinates[0, 0] > 0.77
    beyond = srgopt.plan(scenario, "none").periods[0]
    assert beyond.stable is None and not beyond.certified


def test_the_papers_regions_stay_among_the_scans(tmp_path):
    control = scan_control(tmp_path, built_in(), SQUARE)
    scenario = scanned(control, paper={"band_hz": [3, 1000], "tau": [1, 1]})
    (region,) = srgopt.certify(scenario, "paper").certificate.regions.values()
    currents = np.vstack([polygon.vertices for polygon in region.polygons])
    assert np.abs(currents - [0.5, 0]).max() <= 0.3 + 1e-6


def test_the_rest_of_the_scenario_is_kept(tmp_path):
    (tmp_path / "day.csv").write_text(
        "time,load_scale,Wind/Ø\n2026-01-01 00:00,0.8,50\n2026-01-01 00:30,1,70\n", "utf-8"
    )
    more = """
option = [{ name = "forming", model = "gfm", cost_per_hour = 7 }]
[[contingency]]
name = "line"
branch = 3
[[whatif]]
name = "peak"
load_scale = 1.1
[horizon]
profiles = "day.csv"
"""
    true = written(tmp_path, more)
    options = ["--step-pu=1", "--voltages=2", "--frequencies=50", "-o", str(tmp_path / "out")]
    assert main(["scan-export", true.source, *options]) == 0
    scans = srgopt.load_scenario((tmp_path / "out").rename(tmp_path / "moved") / "scenario.toml")
    for key in ("contingencies", "whatifs", "generator_changes", "stability"):
        assert getattr(scans, key) == getattr(true, key)
    assert (scans.horizon.times, scans.horizon.period_hours) == (true.horizon.times, 0.5)
    assert scans.horizon.available_mw["Wind/Ø"].tolist() == [50, 70]
    assert scans.converters[0].choices == true.converters[0].choices
    fitted, own = (device_for(x, x.converters[0], "forming") for x in (scans, true))
    np.testing.assert_allclose(fitted.hold.forms, own.hold.forms, atol=1e-9)
    np.testing.assert_allclose(
        fitted.admittance([0.5, 0, 1], 100j), own.admittance([0.5, 0, 1], 100j), atol=0.1
    )


def test_refusals(tmp_path, both):
    with pytest.raises(srgopt.InputError, match=r"(?s)step_pu: must be.*voltages: must be"):
        srgopt.export_scans(both[0], tmp_path, step_pu=0, voltages=1)
    with pytest.raises(srgopt.InputError, match="known by scans already"):
        srgopt.export_scans(both[1], tmp_path)
    with pytest.raises(srgopt.InputError, match="would replace the scenario"):
        srgopt.export_scans(both[1], Path(both[1].source).parent)
    assert not any(tmp_path.iterdir())
    option = (
        'option = [{ name = "wild", control = { pll_kp = 1, pll_ki = 1e5 }, cost_per_hour = 0 }]'
    )
    with pytest.raises(srgopt.InputError, match="not stable on an ideal source"):
        srgopt.export_scans(written(tmp_path, option), tmp_path / "out")


@pytest.mark.parametrize("name", ["ieee14-forecast", "two-area-mixed"])
def test_the_export_keeps_the_errors_and_the_machines(name, tmp_path):
    path = srgopt.export_scans(name, tmp_path, step_pu=1, voltages=2, frequencies=30)
    before, after = srgopt.load_scenario(name), srgopt.load_scenario(path)
    assert after.uncertainty == before.uncertainty and len(after.machines) == len(before.machines)
