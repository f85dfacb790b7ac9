from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import fsolve

from srgopt.formats.case import read_case
from srgopt.formats.matpower.writer import write_case
from srgopt.system.network import PiecewiseCost
from srgopt.system.point import Configuration, OperatingPoint
from tests.builders import make_network, make_scenario, random_scenario
from tests.formats.samples import admittance, power_flow


def solved(scenario, configuration=None, shed_share=0.0):
    """A power flow in which the first generator balances, and each converter gives 10 + j2."""
    configuration = configuration or Configuration()
    network, live = scenario.network, np.flatnonzero(scenario.energised)
    matrix, slack = admittance(network), network.rows(network.generators.bus[0])
    made = np.array(
        [(10 + 2j) * (configuration.choice(x.name) != "off") for x in scenario.converters]
    )
    wanted = -(network.buses.load_mw + 1j * network.buses.load_mvar) * (1 - shed_share)
    np.add.at(wanted, scenario.converter_rows, made)
    free, voltage = live[live != slack], scenario.energised.astype(complex)

    def mismatch(x):
        voltage[free] = x.view(complex)
        return network.base_mva * voltage * np.conj(matrix @ voltage) - wanted

    answer = fsolve(lambda x: mismatch(x)[free].view(float), voltage[free].view(float), xtol=1e-12)
    units = np.zeros(len(network.generators), dtype=complex)
    units[0] = mismatch(answer)[slack]
    return OperatingPoint(
        *(
            abs(voltage),
            np.degrees(np.angle(voltage)),
            units.real,
            units.imag,
            made.real,
            made.imag,
        ),
        *(network.buses.load_mw * shed_share, configuration),
    )


@pytest.mark.parametrize("seed", range(6))
def test_pypower_confirms_the_written_case(tmp_path, seed):
    scenario = random_scenario(seed, series_capacitors=seed % 2, network={"load_scale": 0.9})
    point = solved(scenario, shed_share=0.1 * (seed == 3))
    write_case(tmp_path / "solved.m", scenario, point)
    result, written = power_flow(tmp_path / "solved.m")
    assert result["bus"][:, 7] == pytest.approx(point.vm_pu, abs=1e-8)
    assert result["bus"][:, 8] == pytest.approx(point.va_degree, abs=1e-7)
    assert result["gen"][:, 1] == pytest.approx(
        [*point.generator_p_mw, *point.converter_p_mw], abs=1e-6
    )
    assert result["branch"][:, 13:17] == pytest.approx(written["branch"][:, 13:17], abs=1e-6)
    assert np.array_equal(
        admittance(read_case(tmp_path / "solved.m")), admittance(scenario.network)
    )


def test_dead_buses_plants_that_are_off_bus_zero_and_odd_names(tmp_path):
    cost = PiecewiseCost(((0, 0), (50, 500), (100, 2000)))
    case = make_network([0, (5, 40, 5), 6, 9], [(0, 5), (5, 6)], [(0, 100, cost), 6])
    scenario = make_scenario(case, [5, {"bus": 6, "can_disconnect": True}])
    point = solved(scenario, Configuration.of({"c2": "off"}))
    write_case(tmp_path / "1 a.m", replace(scenario, name="x\nmpc.baseMVA = 1;"), point)
    result, _ = power_flow(tmp_path / "1 a.m")
    assert result["bus"][:3, 7] == pytest.approx(point.vm_pu[:3])
    again = read_case(tmp_path / "1 a.m")
    assert again.buses.number.tolist() == [1, 6, 7, 10]
    assert again.buses.kind.tolist() == [3, 2, 1, 4]
    assert again.generators.in_service.tolist() == [True, False, True, False]
    assert again.generators.cost[0] == cost
