from dataclasses import replace

import numpy as np
import pytest

from srgopt import srg
from srgopt.certification.paper.polygons import polygon_unions
from srgopt.certification.paper.regions import paper_regions
from srgopt.dynamics.devices.lpv import CURRENTS, AffineLpv
from srgopt.dynamics.devices.lpv_forms import gfl_lpv
from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.scenario import load_scenario
from srgopt.geometry.polygon import Polygon
from srgopt.system.controls import GflControl
from srgopt.system.errors import InputError
from srgopt.system.point import Configuration
from srgopt.system.settings import PaperSettings
from tests.builders import make_network, make_scenario

BARE = {"filter_c": 0, "transformer_l": 0, "transformer_r": 0, "feedforward_gain": 0}
LINE = make_network((1, 2), ((1, 2, 0.3, 0.4),))
LOW = {"band_hz": [0.01, 1], "tau": [1, 1]}
POINTS = np.random.default_rng(0).uniform(-0.7, 0.7, (2000, 2))


def inside(polygons, points):
    return np.any([(polygon.slack(points) >= 0).all(axis=1) for polygon in polygons], axis=0)


def regions_of(converters, paper, case=LINE):
    return paper_regions(
        SmallSignalModel(make_scenario(case, converters, infinite_bus=1, paper=paper))
    )


@pytest.mark.parametrize("form", ["theorem", "signs"])
def test_an_l_filter_follows_the_papers_formulas(form):
    found = regions_of([{"bus": 2, "rating_mva": 250, "control": BARE}], LOW | {"form": form})
    s, plant = 2j * np.pi * found.hz, found.plants["c1"]
    z = (0.3 + 0.4 * s[:, None, None] / (100 * np.pi)) * np.eye(2) + [[0, -0.4], [0.4, 0]]
    grid = np.linalg.inv(2.5 * z)
    assert found.grid.radius == pytest.approx(srg.disc(grid, centre=found.grid.centre).radius)
    y0, *terms = gfl_lpv(GflControl(**BARE), s, 50).terms
    (c1, r1), (c2, r2) = map(srg.projection, terms)
    i_d, i_q = POINTS.T[:, :, None]
    excess = abs(c1 * i_d + c2 * i_q) - r1 * abs(i_d) - r2 * abs(i_q)
    rho0 = srg.margin(y0, found.grid, tau=(1, 1))
    expected = np.all(rho0 > (excess if form == "theorem" else -excess), axis=1)
    region = found.regions.regions["c1"]
    assert np.array_equal(inside(region.polygons, POINTS), expected)
    assert expected.all() == (form == "theorem")
    assert (region.vm_pu, region.va_degree) == ((0.9, 1.1), None)
    assert len(plant.unions) == len(found.hz) and max(map(len, plant.unions)) <= 8
    assert not found.message and not any("not affine" in note for note in found.notes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["theorem", "signs"])
def test_products_of_currents_are_mapped_back_from_inside(seed, form):
    rng, hz = np.random.default_rng(seed), np.arange(1.0, 7)
    lpv = AffineLpv(CURRENTS, np.array([[1, 0], [0, 1], [2, 0], [1, 1], [0, 3]]), None)
    rule = srg.PaperRule(
        np.full(6, 0.3), rng.normal(size=(6, 5)), rng.uniform(0, 1.5, (6, 5)), form
    )
    (polygons,) = polygon_unions(rule, lpv, hz, Polygon.around(1, 32))
    accepted, mapped = rule.accepts(lpv.gamma(POINTS)), inside(polygons, POINTS)
    assert not accepted.all() and accepted[mapped].all()
    assert mapped.sum() > 0.6 * accepted.sum()
    assert {e.hz for p in polygons for e in p.edges if e.kind == "stability"} <= set(hz)


def test_a_gfm_is_fitted_in_products_of_currents():
    found = regions_of([{"bus": 2, "model": "gfm"}], {"band_hz": [5, 30], "tau": [1, 1]})
    plant = found.plants["c1"]
    assert len(plant.rule.polytopes(0)) == 2 ** (len(plant.lpv.parameters) + 1) == 64
    assert found.regions.regions["c1"].polygons and plant.error.max() < 0.02
    assert any("i_d*i_q" in note and "off by up to" in note for note in found.notes)


def test_an_empty_set_names_its_frequencies_and_a_band_that_works():
    scenario = replace(load_scenario("ieee14-gfl"), paper=PaperSettings(band_hz=(10, 200)))
    found = paper_regions(SmallSignalModel(scenario))
    assert not any(region.polygons for region in found.regions.regions.values())
    assert all(word in found.message for word in ("[paper]", "band_hz", "tau", "(10 to "))
    band = found.message.split("band_hz = [")[1].split("]")[0].split(",")
    narrowed = replace(scenario, paper=PaperSettings(band_hz=tuple(map(float, band))))
    assert all(
        r.polygons for r in paper_regions(SmallSignalModel(narrowed)).regions.regions.values()
    )


def test_two_halves_on_one_bus_get_the_region_of_the_whole():
    whole = regions_of([{"bus": 2, "rating_mva": 200}], LOW)
    halves = regions_of([{"bus": 2, "rating_mva": 50}, {"bus": 2, "rating_mva": 150}], LOW)
    for plant in halves.plants.values():
        assert plant.rule.rho0 == pytest.approx(whole.plants["c1"].rule.rho0)


def test_the_infinite_bus_is_free_and_a_plant_that_is_off_has_no_region():
    plants = [1, {"bus": 2, "can_disconnect": True}]
    scenario = make_scenario(LINE, plants, infinite_bus=1)
    found = paper_regions(SmallSignalModel(scenario, Configuration.of({"c2": "off"})))
    assert list(found.regions.regions) == ["c1"] and not found.plants
    assert found.regions.regions["c1"].contains(np.array([0.6, -0.8, 1.0, 120.0]))


@pytest.mark.parametrize("key", ["band_hz", "tau"])
def test_reversed_ranges_are_refused(key):
    with pytest.raises(InputError, match=key):
        regions_of([2], {key: [1, 0.5]})
