"""The `uniform` method: its circles, its guards, its soundness and its files."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from scipy.linalg import block_diag

import srgopt
from srgopt.certification.certificate import establish, samples_of
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.storage import from_json, to_json
from srgopt.certification.uniform.circles import (
    Circle,
    best_circle,
    converter_moments,
    grid_moments,
    hull_moments,
)
from srgopt.certification.uniform.regions import uniform_regions
from srgopt.certification.uniform.search import CircleSearch
from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from srgopt.report import describe, save
from srgopt.search.study import Study
from srgopt.system.errors import InputError
from tests.builders import make_network, make_scenario, random_scenario
from tests.reference import Reference, draw
from tests.studies.horizons import over

SQUARE = Region((Polygon.of([(0, -0.3), (1, -0.3), (1, 0.3), (0, 0.3)]),), (0.99, 1.01))
CORNER = np.array([[0.0, 0.0, 1.0, 0.0]])
TURN = np.array([[0, -1], [1, 0]])


class Lag(Device):
    """Y = gain / (1 + s/100) + direct, where the 2x2 gain is a function of the setpoint."""

    def __init__(self, gain, direct=0.0):
        self.gain, self.direct = gain, direct

    def state_space(self, points):
        matrices = np.tile(np.kron([[-100.0, 0], [1, self.direct]], np.eye(2)), (len(points), 1, 1))
        matrices[:, :2, 2:] = 100 * self.gain(*points.T[..., None, None])
        return StateSpace(matrices)


def on_a_resistor(device):
    """The grid's admittance is all but the identity."""
    case = make_network([1, 2], [(1, 2, 1.0, 0.001)])
    model = SmallSignalModel(make_scenario(case, [{"bus": 2, "p_min_mw": -100}], infinite_bus=1))
    model.devices = (device,)
    return model


def stable(model, *setpoint):
    return find_modes(model, np.array([[*setpoint, 0.0]])).stable


def certified(model, region=SQUARE):
    return establish([model], {"c1": region}, CORNER, method="uniform")


def weak_line(x_pu=0.33, **tables):
    """One cheap plant that is unstable below its rating, behind two lines."""
    lines = [(1, 2, 0.4 * x_pu, 2 * x_pu)] * 2
    case = make_network([(1, 150, 0), 2], lines, [(1, 500, 80)])
    return make_scenario(case, [2], infinite_bus=1, **tables)


@cache
def envelope():
    return srgopt.certify(weak_line(), "uniform")


def assert_sound(scenario, certificate, count=30):
    reference, rng = Reference(scenario), np.random.default_rng(0)
    points = (draw(certificate.regions, rng, corner=k % 3 > 0) for k in range(count))
    assert max(map(reference.rightmost, points)) < -scenario.stability.min_decay_per_s


def matrices(rng, count, size=2):
    return rng.normal(size=(count, size, size)) + 1j * rng.normal(size=(count, size, size))


def entries(admittances):
    return admittances.reshape(-1, 4).T[None]


def ratio(rows, y):
    near, far = (a * y + b * np.eye(len(y)) for a, b in rows)
    return np.linalg.norm(near @ np.linalg.inv(far), 2)


def test_the_gains_are_the_norms_that_they_stand_for():
    rng = np.random.default_rng(0)
    for _ in range(20):
        circle, points = Circle(rng.normal(size=(2, 2))), matrices(rng, 6)
        scale, least = circle.gains(converter_moments(entries(points)))
        assert scale[0] == pytest.approx([ratio(circle.rows, y) for y in points], rel=1e-5)
        errors = matrices(rng, 6)
        errors *= 0.05 / np.linalg.norm(errors, 2, axis=(1, 2), keepdims=True)
        worse = [ratio(circle.rows, y) for y in points + errors]
        assert np.all(worse <= circle.with_error(scale, least, 0.05)[0])


@pytest.mark.parametrize("outside", [False, True])
def test_no_circle_on_a_lattice_beats_the_best_one(outside):
    rng = np.random.default_rng(int(outside))
    small, large = 0.3 * matrices(rng, 3), 4j * np.eye(2) + 0.4 * matrices(rng, 3)
    ours, theirs = (large, small) if outside else (small, large)
    grid = block_diag(*theirs)
    moments = converter_moments(entries(ours))[:, :, 0]
    circle, product = best_circle(moments, np.zeros(3), grid_moments(np.linalg.inv([grid]))[0])

    def by_norms(rows):
        return max(ratio(rows, y) for y in ours) * ratio(rows[::-1], -grid)

    assert product == pytest.approx(by_norms(circle.rows), rel=1e-5)
    assert circle.holds_converters(max(ratio(circle.rows, y) for y in ours)) != outside
    rows = [(np.cos(angle), np.sin(angle)) for angle in np.arange(30) * np.pi / 30]
    assert product < 1.01 * min(by_norms([p, q]) for p in rows for q in rows) < 1


def test_the_extremes_of_a_model_answer_for_their_blends():
    ends, grid = np.array([3 * TURN, -3 * TURN]) - np.eye(2), grid_moments(np.eye(2)[None] + 0j)[0]
    assert np.linalg.det(np.eye(2) + ends.mean(axis=0)) == 0
    assert best_circle(converter_moments(entries(ends))[:, :, 0], np.zeros(2), grid)[1] < 1
    assert best_circle(hull_moments(entries(ends))[:, :, 0], np.zeros(4), grid) is None


def test_the_counterexample_to_the_papers_rule_stops_at_its_true_limit():
    """Y_grid = Y0 = I and Y1 = 4/(s + 1) diag(1, -1), a hundred times faster, with γ = i_d."""
    model = on_a_resistor(Lag(lambda i_d, *_: 4 * i_d * np.diag([1, -1]), direct=1.0))
    assert stable(model, 0.49, 0, 1) and not stable(model, 0.5, 0, 1)
    (region,) = uniform_regions([model]).regions.values()
    assert 0.45 < max(np.abs(polygon.vertices[:, 0]).max() for polygon in region.polygons) < 0.4975


def test_a_region_outside_the_circle_need_not_be_convex():
    """The paper's GFL on its example grid. Its first anchor has no circle, but another does."""
    plant = {"bus": 2, "control": srgopt.load_scenario("paper-4node").converters[0].control}
    case = make_network([1, 2], [(1, 2, 1.28, 3.14)])
    model = SmallSignalModel(
        make_scenario(case, [plant], infinite_bus=1, stability={"min_decay_per_s": 0})
    )
    certificate = uniform_regions([model])
    (region,) = certificate.regions.values()
    whole = shapely.union_all([shapely.Polygon(polygon.vertices) for polygon in region.polygons])
    assert len(region.polygons) > 1 and whole.area < 0.98 * whole.convex_hull.area
    assert not all(circle.holds_converters(1) for circle in certificate.separation.discs)
    rng = np.random.default_rng(0)
    for k in range(60):
        assert find_modes(model, draw(certificate.regions, rng, corner=k % 2 == 0)).stable
    stored = from_json(json.loads(json.dumps(to_json(certificate))), "", "")
    assert establish([model], stored.regions, stored.anchor, stored.separation, search=False)


@pytest.mark.parametrize(
    ("gain", "unstable"),
    [
        (lambda i_d, i_q, vm: 1 - 10 * i_d * (1 - i_d), [0.5, 0, 1]),
        (lambda i_d, i_q, vm: 1 - 100 * i_d * (1 - i_d) * (0.09 - i_q**2), [0.5, 0, 1]),
        (lambda i_d, i_q, vm: 1 - 2.5e4 * (vm - 0.99) * (1.01 - vm) * i_d, [1, 0, 1]),
        (lambda i_d, i_q, vm: 1 - 4 * i_d, [1, 0, 1]),
    ],
    ids=["along an edge", "inside", "along the voltage band", "across the grid's circle"],
)
def test_gaps_between_setpoints(gain, unstable):
    model = on_a_resistor(Lag(lambda *point: gain(*point) * np.eye(2)))
    assert not stable(model, *unstable)
    corners = samples_of(model, [SQUARE], CORNER, guarded=False)
    centre = Centre(model.devices, CORNER, diagonal=True)
    assert CircleSearch([model.grid], centre, model.boundary, lambda: corners).run()
    with pytest.raises(NotCertifiedError, match="no circle"):
        certified(model)


def test_gaps_between_frequencies():
    """Both gains peak between nodes somewhere, and the cells' own bounds still hold them."""
    model, circle = SmallSignalModel(weak_line()), Circle(np.array([[1.0, 0.3], [0.02, 1.0]]))
    speck = Region((Polygon.around(1e-7, 4),), (1.0, 1.0 + 1e-7))
    samples = samples_of(model, [speck], CORNER)
    centre = Centre(model.devices, CORNER, diagonal=True)
    search = CircleSearch([model.grid], centre, model.boundary, lambda: samples)
    cells = len(search.omega) - 1
    s = model.boundary.at(np.linspace(search.omega[:-1], search.omega[1:], 15)).ravel()
    ours = [ratio(circle.rows, y) for y in model.devices[0].admittance(CORNER[:, :3], s)[0]]
    theirs = [ratio(circle.rows[::-1], -y) for y in np.linalg.inv(model.grid.sequence_impedance(s))]
    bounds = search.converter_scale(circle, 0, cells), search.grid_norm(0, circle, 0, cells)
    dense = np.reshape([ours, theirs], (2, 15, cells))
    assert np.any(dense.max(axis=1) > 1.0001 * dense[:, [0, -1]].max(axis=1))
    assert np.all(dense.max(axis=1) <= np.array(bounds) * (1 + 1e-7))


def test_an_unstable_anchor_is_refused():
    model = on_a_resistor(Lag(lambda *_: -3 * np.eye(2)))
    with pytest.raises(NotCertifiedError, match="anchor has a mode"):
        certified(model)


def test_a_models_own_error_is_held_back():
    device = Lag(lambda i_d, *_: -0.8 * i_d * np.eye(2), direct=0.0)
    assert certified(on_a_resistor(device))
    device.allowance = lambda s: 0.25 / np.abs(1 + s / 100)
    with pytest.raises(NotCertifiedError, match="no circle"):
        certified(on_a_resistor(device))


def test_where_stability_binds_the_region_is_sound():
    scenario, certificate = weak_line(), envelope().certificate
    assert envelope().certified and certificate.separation.method == "uniform"
    assert_sound(scenario, certificate, 60)
    region, reference = certificate.regions["c1"], Reference(scenario)
    powers = np.linspace(0, 1, 21)
    good = [max(reference.rightmost([[p, 0, v, 0]]) for v in region.vm_pu) < -0.5 for p in powers]
    inside = [region.contains(np.array([p, 0, 1, 0]), 1e-9) for p in powers]
    assert not all(good) and 5 < sum(inside) <= sum(good)


def binding(seed):
    """A random network whose plants are just large enough to be unstable at full current."""
    scenario = random_scenario(
        seed,
        converters=1 + seed % 2,
        gfm_share=0,
        infinite_bus=True,
        series_capacitors=seed % 3 == 0,
        resonances=seed % 4 == 0,
    )
    full = [[0.7, 0.7, 0.94, 0]] * len(scenario.converters)
    while Reference(scenario).rightmost(full) < 0:
        larger = [{"rating_mva": 1.15 * p.rating_mva} for p in scenario.converters]
        plants = zip(scenario.converters, larger, strict=True)
        changed = (p.model_copy(update=own | {"p_max_mw": own["rating_mva"]}) for p, own in plants)
        scenario = replace(scenario, converters=tuple(changed))
    return scenario


@pytest.mark.parametrize("seed", [7, 10, 15])
def test_random_systems_in_which_stability_binds(seed):
    scenario = binding(seed)
    assert_sound(scenario, uniform_regions([SmallSignalModel(scenario)]))


def test_an_outage_shrinks_the_region():
    scenario = weak_line(0.15, contingency=[{"name": "one line", "branch": 2}])
    certificate = srgopt.certify(scenario, "uniform").certificate
    assert len(certificate.separation.owner) == 2
    assert_sound(scenario.after(scenario.contingencies[0]), certificate)
    intact = srgopt.certify(weak_line(0.15), "uniform").certificate
    with pytest.raises(InputError, match="after the outage"):
        Study(scenario).accept(intact)


def test_an_empty_set_names_its_frequencies_and_the_other_method():
    result = srgopt.certify("ieee14-gfl", "uniform")
    assert result.exit_code == 3 and result.certificate is None
    assert "no circle" in result.message and "to 41 Hz" in result.message
    assert "--method sited" in result.message


def test_a_plan_is_certified_and_its_files_are_checked_again(tmp_path):
    result = srgopt.plan(weak_line(0.35), "uniform")
    assert result.certified and result.cost > 1.05 * result.unconstrained_cost
    assert not result.periods[0].before.modes.stable
    assert describe(result).sections["margin"].blocks
    save(result, tmp_path, html=False)
    again = srgopt.plan(weak_line(0.35), "uniform", certificate=tmp_path / "plan.json")
    assert again.certified and again.cost == pytest.approx(result.cost, rel=1e-4)
    with pytest.raises(InputError, match="does not hold"):
        Study(weak_line(0.4)).accept(tmp_path / "plan.json")


def test_every_period_of_a_horizon_is_rechecked():
    result = srgopt.plan(over(weak_line(), [1.0, 0.8], c1=[100, 20]), "uniform")
    assert result.certified and len(result.periods) == 2
    assert {each.separation.method for each in result.certificates} == {"uniform"}


def test_each_what_if_gets_circles_that_hold_for_it():
    weaker = {"name": "one line", "branches_out": [2]}
    result = srgopt.whatif(weak_line(0.16), method="uniform", whatifs=[weaker], jobs=0)
    base, changed = result.base.plan, result["one line"].plan
    assert base.certified and changed.certified and changed.cost > base.cost
    assert_sound(changed.scenario, changed.certificates[0])


def enlarged(data):
    region = data["regions"]["c1"]
    region["polygons"] = (1.3 * np.array(region["polygons"])).tolist()


def exchanged(data):
    data["separation"]["circles"] = [rows[::-1] for rows in data["separation"]["circles"]]


def flattened(data):
    data["separation"]["circles"][0] = [[1, 2], [1, 2]]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (enlarged, "does not hold"),
        (exchanged, "does not hold"),
        (flattened, "singular"),
        (lambda data: data.pop("method"), '"sited" needs discs'),
        (lambda data: data.update(method="paper"), "method"),
    ],
)
def test_an_edited_file_is_refused(edit, cause, tmp_path):
    save(envelope(), tmp_path, html=False)
    path = tmp_path / "certificate.json"
    assert Study(weak_line()).accept(path)[0].separation.method == "uniform"
    data = json.loads(path.read_text())
    edit(data)
    path.write_text(json.dumps(data))
    with pytest.raises(InputError, match=cause):
        Study(weak_line()).accept(path)
