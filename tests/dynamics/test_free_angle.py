"""Islands: the free angle is exact, and removing it leaves every other mode as it is."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import srgopt
from srgopt.certification.certificate import establish
from srgopt.dynamics.modal.modes import find_modes, sensitivities
from srgopt.dynamics.model import SmallSignalModel
from srgopt.powerflow.newton import power_flow
from tests.builders import make_network, make_scenario
from tests.records import TWO_AREA, line

ISLAND = Path(__file__).parents[1] / "fixtures" / "ieee14-island.toml"
FORMING = {"bus": 1, "model": "gfm", "rating_mva": 150}
SOURCE = """
import numpy as np
class Source:
    def __init__(self, control, frequency_hz): self.z = 0.02 + 0.2j
    def equilibrium(self, v, i):
        e = v + self.z * i
        return np.array([i.real, i.imag]), {"e_d": e.real, "e_q": e.imag}
    def derivatives(self, x, v, r):
        rate = 1500 * (r["e_d"] + 1j * r["e_q"] - v - self.z * self.current(x, v))
        return np.array([rate.real, rate.imag])
    def current(self, x, v): return x[0] + 1j * x[1]
"""


def awkward(first=FORMING, shed_mw=0.0, **dynamics):
    """An island with all that could tie it to the frame, at its power flow: a lossless phase
    shifter, a reactor, a negative load, a purely reactive one, and a unit that holds no voltage."""
    case = make_network(
        [{"number": 1, "kind": 3}, (2, 70, 20, 0, -10), (3, -15, 5), (4, 0, 8), (5, 30, -6)],
        [(1, 2, 0, 0.1, 0, np.inf, 1.03, 5), (2, 3), (3, 4, 0.01, 0.1, 0.05), (2, 5, 0.001, 0.2)],
        [{"bus": 4, "p_mw": 9.0, "q_mvar": 3.0, "q_min_mvar": 3.0, "q_max_mvar": 3.0}],
    )
    scenario = make_scenario(case, [first, {"bus": 5, "rating_mva": 40}], dynamics=dynamics)
    start = replace(power_flow(scenario, [0, 20], [0, 4]), shed_mw=shed_mw * np.eye(5)[1])
    point = power_flow(scenario, [0, 20], [0, 4], start=start)
    return SmallSignalModel(scenario).at(point), point


def both_spectra(model, point):
    matrices = model.linearise(model.coordinates(point))
    loop = model.loop(matrices)
    return loop.whole(matrices).eigenvalues(), loop.pencil(matrices).eigenvalues()


@pytest.mark.parametrize(
    "options", [{}, {"shed_mw": 25.0}, {"bus_capacitance_pu": 0.01}, {"network_model": "phasor"}]
)
def test_one_eigenvalue_is_zero_and_only_that_one_is_removed(options):
    whole, kept = both_spectra(*awkward(**options))
    assert np.abs(whole).min() < 1e-6 and len(kept) == len(whole) - 1
    others = np.delete(whole, np.abs(whole).argmin())
    assert np.all(np.abs(others[:, None] - kept).min(axis=1) < 1e-5 * np.abs(others))
    assert kept.real.max() < -1


def test_a_slow_real_mode_beside_the_free_angle_stays(tmp_path):
    (tmp_path / "a.dyr").write_text("".join(line(k, "GENCLS", H=5, D=1e-4) for k in (1, 2, 3, 4)))
    found = srgopt.modes(TWO_AREA / "two_area.raw", dynamics=tmp_path / "a.dyr").spectrum.values
    assert found[found.imag == 0] == pytest.approx([-1e-4 / (2 * 5)], rel=1e-3)


def test_each_island_has_its_own_free_angle():
    buses = [{"number": 1, "kind": 3}, (2, 50, 10), {"number": 3, "kind": 3}, 4, 5, (6, 9, 2)]
    case = make_network(buses, [(1, 2), (3, 4), (5, 6)], [5])
    scenario = make_scenario(case, [FORMING, FORMING | {"bus": 3}, FORMING | {"bus": 6}])
    point = power_flow(scenario, [0, 0, 5], [0, 0, 0])
    whole, kept = both_spectra(SmallSignalModel(scenario).at(point), point)
    assert np.sum(np.abs(whole) < 1e-6) == 2 == len(whole) - len(kept)
    assert np.abs(kept).min() > 1


def test_a_plant_that_is_tied_to_the_frame_fixes_the_angle(tmp_path):
    (tmp_path / "source.py").write_text(SOURCE)
    whole, kept = both_spectra(*awkward(FORMING | {"model": f"{tmp_path}/source.py:Source"}))
    assert len(whole) == len(kept) and np.abs(whole).min() > 1


def test_the_impedance_at_the_ports_is_that_of_the_equations():
    for options in ({"bus_capacitance_pu": 0.01}, {"network_model": "phasor"}):
        grid, s = awkward(**options)[0].grid, np.array([-1 + 7j, 90j])
        e, a, b = (x.toarray() for x in vars(grid.descriptor).values())
        expected = [b.T @ np.linalg.solve(x * e - a, b) for x in s]
        assert grid.impedance(s)[:, 0] == pytest.approx(np.array(expected))


def test_participation_and_slopes_do_not_depend_on_the_state_that_is_replaced():
    model, point = awkward()
    coordinates, tied = model.coordinates(point), model.at(point)
    tied.loop(tied.linearise(coordinates)).free = None
    mode = find_modes(model, coordinates).least_damped
    slopes = [sensitivities(each, coordinates, [mode.value])[1] for each in (model, tied)]
    assert slopes[0] == pytest.approx(slopes[1], abs=1e-4)
    found = srgopt.modes(model.scenario, {"periods": [rows(model, point)]})
    k = np.abs(found.spectrum.values - mode.value).argmin()
    assert found.participation.iloc[k].to_dict() == pytest.approx(mode.participation, abs=1e-6)


def rows(model, point):
    powers = zip(model.names, point.converter_p_mw, point.converter_q_mvar, strict=True)
    return {"converters": [{"name": name, "p_mw": p, "q_mvar": q} for name, p, q in powers]}


def test_the_cheapest_dispatch_of_the_14_bus_island_has_its_reference_mode():
    plan = srgopt.plan(ISLAND, "none")
    assert (plan.cost, plan.exit_code) == (pytest.approx(5468.9, abs=0.1), 4)
    assert plan.periods[0].modes.values[0] == pytest.approx(2.03 + 88.9j, rel=0.005)


def test_an_island_with_no_forming_source_is_named():
    case = make_network([1, (2, 40, 10)])
    for study in (srgopt.plan, srgopt.modes):
        with pytest.raises(srgopt.InputError, match="buses 1, 2: this island has no grid-forming"):
            study(make_scenario(case, [1]))


def test_no_certificate_rests_on_loads_with_no_range_of_voltage():
    model, _ = awkward()
    with pytest.raises(srgopt.NotCertifiedError, match=r"actual voltage|negative load"):
        establish([model], {}, np.zeros((0, 4)))
