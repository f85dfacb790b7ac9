"""The sited certificate, judged by a second implementation's eigenvalues and by cvxpy."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from srgopt.certification.certificate import establish, recheck
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited import regions as sited
from srgopt.certification.sited.barrier import find_discs
from srgopt.certification.sited.discs import norms
from srgopt.certification.sited.envelope import envelope
from srgopt.certification.sited.forms import grid_norms
from srgopt.certification.sited.regions import certify_around
from srgopt.certification.storage import read_certificates, to_json
from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.scenario import load_scenario
from srgopt.geometry.polygon import Polygon
from srgopt.studies.plan.run import plan
from srgopt.system.errors import InputError
from tests.reference import Reference, draw
from tests.stressed import stressed_scenario

POINT = np.array(
    [[0.3, 0.0, 1.03, 0.0], [0.4, -0.1, 1.02, -2], [0.4, -0.1, 1.05, 3], [0.4, 0, 1.05, 9]]
)


def worst_of(scenario, certificate, count, seed=0):
    reference, rng = Reference(scenario), np.random.default_rng(seed)
    points = (draw(certificate.regions, rng, corner=k % 3 > 0) for k in range(count))
    return max(map(reference.rightmost, points))


@pytest.fixture(scope="module")
def gfl14():
    scenario = load_scenario("ieee14-gfl")
    return scenario, certify_around([SmallSignalModel(scenario)], POINT[None], windows=False)


@pytest.mark.parametrize("seed", [1, 2, 4, 6, 9, 12, 11, 35, 63])
def test_no_point_of_a_random_systems_regions_is_right_of_the_line(seed):
    scenario = stressed_scenario(seed, stability={"min_decay_per_s": [0.5, 0.1, 1.0][seed % 3]})
    if seed % 4 == 3:
        certificate, share = envelope([SmallSignalModel(scenario)])
        assert 0 < share < 1
    else:
        result = plan(scenario)
        assert result.certified and not result.periods[0].before.modes.stable
        (certificate,) = result.certificates
    assert worst_of(scenario, certificate, 120, seed) < -scenario.stability.min_decay_per_s


@pytest.mark.parametrize(
    ("name", "true_reach"), [("ieee14-gfl", 0.38), ("ieee14-mixed", 0.38), ("ieee39-mixed", 0.30)]
)
def test_the_envelope_has_most_of_the_true_reach(name, true_reach):
    scenario = load_scenario(name)
    certificate, share = envelope([SmallSignalModel(scenario)])
    assert 0.8 * true_reach <= share <= true_reach + 0.01
    for region in certificate.regions.values():
        assert (region.vm_pu, region.va_degree) == ((0.94, 1.06), None)
        for angle in np.radians(np.arange(-90, 91, 30)):
            assert region.contains([share * np.cos(angle), share * np.sin(angle), 1, 0], 1e-9)
    assert worst_of(scenario, certificate, 30) < -0.5


def test_a_region_that_misses_its_discs_is_shrunk_alone_and_still_holds_its_setpoint(monkeypatch):
    scenario, shares, shrunk = load_scenario("ieee39-mixed"), [], sited.Grower.shrunk
    monkeypatch.setattr(sited, "LARGE_FLEET", 1)
    monkeypatch.setattr(sited, "SHARES", (1.5,))
    monkeypatch.setattr(sited.Grower, "shrunk", lambda *x: shares.append(x[-1]) or shrunk(*x))
    result = plan(scenario)
    assert shares and result.certified and result.cost < 115_516
    (certificate,) = result.certificates
    assert max(own.polygons[0].area for own in certificate.regions.values()) > 0.01
    assert worst_of(scenario, certificate, 15) < -0.5


def test_the_samples_of_other_regions_vouch_for_nothing(gfl14):
    scenario, certificate = gfl14
    models, sampled = [SmallSignalModel(scenario)], {}
    stored = certificate.anchor, certificate.separation
    establish(models, certificate.regions, *stored, search=False, sampled=sampled)
    whole = (Polygon.around(0.9, 6),)
    larger = {name: replace(own, polygons=whole) for name, own in certificate.regions.items()}
    assert len(sampled) == 4
    with pytest.raises(NotCertifiedError):
        establish(models, larger, *stored, search=False, sampled=sampled)


def test_the_discs_pass_the_plain_norm_tests_between_the_nodes(gfl14):
    scenario, certificate = gfl14
    model, separation, rng = (
        SmallSignalModel(scenario),
        certificate.separation,
        np.random.default_rng(0),
    )
    frame = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
    for cell in rng.integers(len(separation.omega) - 1, size=60):
        s = -0.5 + 1j * rng.uniform(*separation.omega[cell : cell + 2])
        discs, scale = separation.discs[separation.owner[0, cell]], separation.scale[0, cell]
        big = np.zeros((3, 8, 8), dtype=complex)
        for k, row in enumerate(draw(certificate.regions, rng, corner=cell % 2)):
            points = [row[:3], certificate.anchor[k, :3]]
            y, middle = frame @ model.devices[k].admittance(points, s)[:, 0] @ frame.conj().T
            turn = np.diag(np.exp([1j * np.radians(row[3]), -1j * np.radians(row[3])]))
            centre = np.diag(np.diag(middle)) + discs.offset[k]
            delta = np.linalg.solve(discs.left[k], turn @ y @ turn.conj() - centre)
            assert np.linalg.norm(delta @ np.linalg.inv(discs.right[k]), 2) <= scale * (1 + 1e-7)
            big[:, 2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = centre, discs.left[k], discs.right[k]
        z = model.grid.sequence_impedance(np.array([s]))[0]
        assert (
            scale * np.linalg.norm(big[2] @ np.linalg.solve(np.eye(8) + z @ big[0], z) @ big[1], 2)
            < 1
        )


def cvxpy_margin(deviations, impedance, diagonal):
    forms, margin, rules, total = [], cp.Variable(), [], 0
    for k, own in enumerate(deviations):
        form = cp.Variable((4, 4), hermitian=True)
        forms.append(form)
        rules += [form[2:, 2:] << -margin * np.eye(2), cp.norm(form, "fro") <= 1]
        rules += [form[a, b] == 0 for a, b in ((0, 1), (0, 3), (1, 2), (2, 3)) if diagonal]
        for y in own:
            graph = np.vstack([np.eye(2), y])
            rules.append(graph.conj().T @ form @ graph >> margin * np.eye(2))
        graph = np.vstack([impedance[2 * k : 2 * k + 2], -np.eye(4)[2 * k : 2 * k + 2]])
        total += graph.conj().T @ form @ graph
    cp.Problem(cp.Maximize(margin), [*rules, total << -margin * np.eye(4)]).solve(cp.CLARABEL)
    return margin.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("diagonal", [True, False])
def test_the_barrier_method_finds_discs_as_far_as_cvxpy_does(diagonal):
    rng = np.random.default_rng(3)
    deviations = rng.normal(size=(2, 4, 2, 2)) + 1j * rng.normal(size=(2, 4, 2, 2))
    deviations[:, 0] = 0
    impedance = (rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))) * np.tile(
        np.eye(2), (2, 2)
    )
    centre, low, high = np.zeros((2, 2, 2), dtype=complex), 0.0, 2.0
    for _ in range(12):
        size = (low + high) / 2
        discs = find_discs(size * deviations, impedance, centre, diagonal=diagonal)
        low, high = (low, size) if discs is None else (size, high)
        if discs is not None:
            points = (size * deviations).reshape(1, 2, 4, 4).swapaxes(2, 3)
            delta = discs.delta(slice(None), points, np.ones((2, 1, 4)), centre.reshape(1, 2, 4))
            forms = discs.grid_forms(impedance[None], centre.reshape(1, 2, 4))
            assert norms(delta).max() < 1 and grid_norms(forms)[0] < 1
    assert cvxpy_margin(0.98 * low * deviations, impedance, diagonal) > 1e-5
    assert cvxpy_margin(1.02 * high * deviations, impedance, diagonal) < 1e-6


def stored(tmp_path, certificate, change=lambda data: None):
    data = {"format": 1, **to_json(certificate)}
    change(data)
    (tmp_path / "certificate.json").write_text(json.dumps(data))
    return read_certificates(tmp_path / "certificate.json")[0]


def test_a_stored_certificate_holds_with_no_search_and_in_any_order(gfl14, tmp_path):
    scenario, certificate = gfl14
    again = recheck(stored(tmp_path, certificate), [SmallSignalModel(scenario)])
    assert to_json(again)["regions"] == to_json(certificate)["regions"]
    backwards = SmallSignalModel(replace(scenario, converters=scenario.converters[::-1]))
    assert list(recheck(stored(tmp_path, certificate), [backwards]).regions) == list(
        backwards.names
    )


def widen(data):
    data["regions"]["gfl8"] |= {"polygons": [[[0, -1], [1, -1], [1, 1], [0, 1]]], "edges": None}


def lower_voltage(data):
    for region in data["regions"].values():
        region["vm_pu"][0] = 0.7


def drop_cells(data):
    own = data["separation"]
    own["cell_edges_rad_per_s"], own["discs_of_cell"] = own["cell_edges_rad_per_s"][:2], [[0]]
    widen(data)


@pytest.mark.parametrize("change", [widen, lower_voltage, drop_cells])
def test_an_edited_certificate_is_refused(gfl14, tmp_path, change):
    with pytest.raises(NotCertifiedError):
        recheck(stored(tmp_path, gfl14[1], change), [SmallSignalModel(gfl14[0])])


def test_windowed_discs_cannot_be_passed_off_for_all_angles(gfl14, tmp_path):
    certificate = certify_around(
        [SmallSignalModel(gfl14[0])], POINT[None], windows=True, grow=False
    )
    forged = stored(tmp_path, certificate, lambda d: d["regions"]["gfl8"].update(va_degree=None))
    with pytest.raises(NotCertifiedError, match="all angles"):
        recheck(forged, [SmallSignalModel(gfl14[0])])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data.update(format=2), "format 1"),
        (lambda data: data.pop("anchor"), "no certificate"),
        (lambda data: data.pop("separation"), "discs are missing"),
        (lambda data: data["regions"]["gfl2"]["polygons"][0].reverse(), "counter-clockwise"),
        (lambda data: data["separation"]["discs_of_cell"][0].pop(), "a cell has no discs"),
        (lambda data: data["separation"]["cell_edges_rad_per_s"].reverse(), "rise from 0"),
        (lambda data: data["anchor"]["gfl2"].__setitem__(0, "x"), "anchor.gfl2.0"),
    ],
)
def test_a_damaged_file_names_the_cause(gfl14, tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        stored(tmp_path, gfl14[1], change)


def test_a_certificate_in_memory_is_not_trusted_for_another_system(gfl14):
    scenario, certificate = gfl14
    assert recheck(
        certificate, [SmallSignalModel(scenario.with_settings(load_scale=1.01))], repair=True
    )
    fast = [
        plant.model_copy(update={"control": {"power_ki": 120}}) for plant in scenario.converters
    ]
    large = [plant.model_copy(update={"rating_mva": 260}) for plant in scenario.converters]
    stricter = scenario.stability.model_copy(update={"min_decay_per_s": 7})
    for other in (
        scenario.with_settings(impedance_scale=2),
        replace(scenario, converters=tuple(fast)),
        replace(scenario, converters=tuple(large)),
        replace(scenario, stability=stricter),
    ):
        assert worst_of(other, certificate, 30) > -other.stability.min_decay_per_s
        with pytest.raises(NotCertifiedError):
            recheck(certificate, [SmallSignalModel(other)], repair=True)


def test_an_edge_stops_being_a_limit_when_the_plant_can_cross_it():
    scenario = load_scenario("ieee14-gfl")
    capped = tuple(plant.model_copy(update={"p_max_mw": 55}) for plant in scenario.converters)
    certificate = certify_around(
        [SmallSignalModel(replace(scenario, converters=capped))], POINT[None], windows=False
    )

    def east_edge(found):
        polygon = found.regions["gfl3"].polygons[0]
        return polygon.edges[polygon.halfplanes[0][:, 0].argmax()].kind

    assert east_edge(certificate) == "limit"
    assert east_edge(recheck(certificate, [SmallSignalModel(scenario)])) == "stability"


def test_norms_match_singular_values_even_where_those_are_equal():
    rng = np.random.default_rng(0)
    general = rng.standard_normal((500, 2, 2)) + 1j * rng.standard_normal((500, 2, 2))
    matrices = np.vstack([general, np.linalg.qr(general)[0], general * [1, 0], 0 * general])
    exact = np.linalg.norm(matrices, 2, axis=(1, 2))
    assert norms(matrices.reshape(-1, 4).T) == pytest.approx(exact, rel=2e-8)
