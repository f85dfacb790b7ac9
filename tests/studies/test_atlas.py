"""An atlas, judged by a second dynamic model, by enumeration and against fresh plans."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import srgopt
from srgopt import InputError, plan
from srgopt.cli import main
from srgopt.search.study import Study
from tests.reference import Reference
from tests.report.samples import TINY
from tests.studies.horizons import assert_certified, over, powers, weak_grid

WIND = {"name": "wind", "bus": 3, "rating_mva": 70, "cost_per_mwh": 5, "control": {"pll_hz": 50}}
SOLAR = WIND | {"name": "solar/1", "cost_per_mwh": 6, "control": {"pll_hz": 40}}
"""It shares the weak line, and so the margin, with the wind."""
HOURS = [(70, 70, 4), (8, 70, 7), (70, 6, 5), (25, 30, 7)]
"""The MW that wind and solar have, and the wind's price."""


def hour(wind_mw=70, solar_mw=70, price=5, **tables):
    wind = WIND | {"p_max_mw": wind_mw, "cost_per_mwh": price}
    return weak_grid(wind, SOLAR | {"p_max_mw": solar_mw}, **tables)


@pytest.fixture(scope="module")
def atlas():
    return srgopt.certify_atlas(hour(), 3)


@pytest.fixture(scope="module")
def file(atlas, tmp_path_factory):
    return srgopt.save(atlas, tmp_path_factory.mktemp("atlas"), html=False)[0]


def test_every_corner_of_every_envelope_is_stable_at_any_angle(atlas):
    reference, rng = Reference(hour()), np.random.default_rng(0)
    assert len(atlas.certificates) == 3
    for certificate in atlas.certificates:
        for _ in range(25):
            rows = [
                [*rng.choice(own.polygons[0].vertices), rng.choice(own.vm_pu), rng.uniform(-90, 90)]
                for own in certificate.regions.values()
            ]
            assert reference.rightmost(np.array(rows)) < -0.5


@pytest.mark.parametrize("changes", HOURS)
def test_the_binaries_agree_with_enumeration(atlas, changes):
    scenario = hour(*changes)
    found = plan(scenario, certificate=atlas)
    assert_certified(found)
    alone = [plan(scenario, certificate=each).cost or np.inf for each in atlas.certificates]
    (period,), (best, second, _) = found.periods, sorted(alone)
    assert (found.cost, alone[period.envelope]) == pytest.approx((best, best))
    assert period.next_best.envelope != period.envelope
    assert (period.next_best.cost, alone[period.next_best.envelope]) == pytest.approx((second,) * 2)


def test_the_atlas_is_nearer_to_fresh_plans_than_its_first_envelope(atlas):
    hours = [hour(*changes) for changes in HOURS[1:3]]
    fresh, whole, first = (
        np.array([plan(each, certificate=stored).cost for each in hours])
        for stored in (None, atlas, atlas.certificates[0])
    )
    assert np.mean(whole / fresh) < 1.2 < np.mean(first / fresh)


@pytest.mark.parametrize("ramp", [None, 25])
def test_each_period_takes_its_own_envelope(file, ramp):
    grid = weak_grid(WIND | {"ramp_mw_per_hour": ramp}, SOLAR)
    scenario = over(grid, [1.0, 1.0, 1.05], **{"wind": [70, 5, 70], "solar/1": [5, 70, 5]})
    found = plan(scenario, certificate=file)
    assert_certified(found)
    first, second, third = (each.envelope for each in found.periods)
    assert first == third != second
    assert all(each.next_best.cost > each.cost for each in found.periods)
    assert np.abs(np.diff(powers(found, "wind"))).max() <= (ramp or np.inf) + 1e-4


def test_a_check_outlasts_prices_and_winds_and_nothing_else(atlas, monkeypatch):
    # Only the envelopes that a dispatch wants are checked, so this hour is near the last.
    plan(hour(59, 51, 4), certificate=atlas)
    weaker = hour(network={"impedance_scale": 1.6})
    with pytest.raises(InputError, match="does not hold"):
        plan(weaker, certificate=atlas)
    monkeypatch.setattr(Study, "recheck", None)
    assert plan(hour(60, 50, 3), certificate=atlas).certified


def test_an_envelope_that_was_enlarged_is_refused_after_the_true_one_passed(file, tmp_path):
    chosen = plan(hour(), certificate=file).periods[0].envelope
    data = json.loads(file.read_text())
    for region in data["certificates"][chosen]["regions"].values():
        region["polygons"] = (np.array(region["polygons"]) * [1.3, 1]).tolist()
    (tmp_path / "atlas.json").write_text(json.dumps(data))
    found = plan(hour(), certificate=tmp_path / "atlas.json")
    assert_certified(found)
    assert found.periods[0].envelope != chosen
    assert any(f"certificate {chosen} does not hold" in note for note in found.notes)


@pytest.mark.parametrize(
    ("plants", "cause"),
    [
        ([WIND], "solar/1: .*no such converter"),
        ([WIND, SOLAR, SOLAR | {"name": "new"}], "new: .*made without"),
        ([WIND | {"rating_mva": 120}, SOLAR], "wind: .*rating_mva is 70.0 there, and 120.0"),
        ([WIND | {"bus": 2}, SOLAR], "wind: .*bus is 3 there, and 2"),
        ([WIND | {"model": "gfm", "control": {}}, SOLAR], "wind: .*model is gfl there, and gfm"),
        ([WIND | {"control": {"pll_hz": 55}}, SOLAR], "wind: .*pll_hz is 50.0 there, and 55"),
    ],
)
def test_an_atlas_of_another_fleet_is_refused_with_the_difference(atlas, file, plants, cause):
    for stored in (atlas, file):
        with pytest.raises(InputError, match=cause) as raised:
            plan(weak_grid(*plants), certificate=stored)
        assert "another fleet" in str(raised.value)


def test_the_order_of_the_converters_is_no_other_fleet(file):
    swapped = plan(weak_grid(SOLAR, WIND), certificate=file)
    assert swapped.cost == pytest.approx(plan(hour(), certificate=file).cost)


def test_an_hour_outside_every_envelope_says_so(atlas):
    found = plan(weak_grid(WIND | {"p_min_mw": 68}, SOLAR), certificate=atlas)
    assert (found.exit_code, found.cause) == (3, "certificate")
    assert "No envelope of the atlas fits" in found.message


def test_a_sheet_has_one_plants_envelopes_in_mw_and_mvar(atlas, file):
    sheet = pd.read_csv(next(file.parent.glob("sheet-solar*.csv")))
    assert set(sheet.envelope) == {0, 1, 2}
    for (number, vm_pu), rows in sheet.groupby(["envelope", "vm_pu"]):
        currents = rows[["p_mw", "q_mvar"]].to_numpy() / (70 * vm_pu) * [1, -1]
        region = atlas.certificates[number].regions["solar/1"]
        assert currents == pytest.approx(region.polygons[0].vertices)
        assert (rows.vm_min_pu.min(), rows.vm_max_pu.max()) == pytest.approx(region.vm_pu)


@pytest.mark.parametrize("size", [0, -1, 2.5, True, 1000])
def test_the_size_is_a_whole_number_in_range(size):
    with pytest.raises(InputError, match="whole number from 1"):
        srgopt.certify_atlas(hour(), size)


def test_an_atlas_that_finds_nothing_says_why_and_is_refused_later(tmp_path):
    scenario = srgopt.load_scenario(TINY)
    empty = srgopt.certify_atlas(scenario.with_settings(load_scale=9.0), 2)
    assert (empty.exit_code, empty.certificates) == (3, ())
    assert "no regard to stability" in empty.message
    with pytest.raises(InputError, match="the atlas holds no certificate"):
        plan(scenario, certificate=srgopt.save(empty, tmp_path, html=False)[0])


def test_an_atlas_holds_after_an_outage_and_a_forecast_error():
    scenario = weak_grid(
        WIND,
        contingency=[{"name": "circuit", "branch": 3}],
        uncertainty={"load": 0.02, "shortfall": 0.05},
    )
    calm = replace(
        scenario, converters=(scenario.converters[0].model_copy(update={"p_max_mw": 40}),)
    )
    found = plan(calm, certificate=srgopt.certify_atlas(scenario, 1))
    assert_certified(found)
    assert (found.periods[0].tolerance.load, len(found.periods[0].outages)) == (0.02, 1)


def test_the_least_wind_that_meets_the_load_has_a_dispatch():
    def short(wind_mw):
        return weak_grid(WIND | {"p_max_mw": wind_mw}, generator=[{"bus": 1, "p_max_mw": 108}])

    atlas = srgopt.certify_atlas(short(70), 2)
    assert atlas.coverage.served == atlas.coverage.trials
    assert plan(short(43), "none").cause == "demand"
    assert_certified(plan(short(44.5), certificate=atlas))


def test_a_calm_has_a_dispatch_where_it_has_a_plan(atlas):
    assert_certified(plan(hour(0, 0), certificate=atlas))


def test_envelopes_are_spread_over_the_hours_with_barely_enough_wind(monkeypatch):
    """The load needs all but 2 MW of the power that the two plants can give together."""
    monkeypatch.setattr("srgopt.search.atlas.STEPS_PER_ENVELOPE", 4)
    best = plan(hour()).periods[0].point
    tables = {"generator": [{"bus": 1, "p_max_mw": float(best.generator_p_mw[0]) + 2}]}
    atlas, enough = srgopt.certify_atlas(hour(**tables), 4), best.converter_p_mw.sum() + 12
    hours = [hour(share * enough, (1 - share) * enough, **tables) for share in (0.35, 0.5, 0.65)]
    for each in hours:
        assert_certified(plan(each, certificate=atlas))
    assert not plan(hours[-1], certificate=atlas.certificates[0]).certified


def test_the_commands(tmp_path, capsys):
    assert main(["certify", str(TINY), "--atlas", "2", "--out", str(tmp_path)]) == 0
    assert {"atlas.json", "sheet-wind.csv", "sheet-wind.png"} < {x.name for x in tmp_path.iterdir()}
    stored = ["--certificate", str(tmp_path / "atlas.json"), "--out", str(tmp_path / "plan")]
    assert main(["plan", str(TINY), *stored]) == 0
    assert "Envelope " in capsys.readouterr().out
    (period,) = json.loads((tmp_path / "plan" / "plan.json").read_text())["periods"]
    assert (period["envelope"], period["certified"]) == (0, True)
    assert main(["certify", str(TINY), "--atlas", "2", "--method", "uniform"]) == 2
