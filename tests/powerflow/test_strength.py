"""Short-circuit power, against series and parallel impedances worked out by hand."""

import numpy as np
import pytest

from srgopt.powerflow.strength import short_circuit_mva
from srgopt.report import describe
from srgopt.system.point import Configuration
from tests.builders import make_network, make_scenario
from tests.report import samples

NETWORK = make_network(
    [1, (2, 50, 10, 0, 30), 3, 4, 5],
    [(1, 2, 0.02, 0.2, 0.1), (1, 2, 0.02, 0.2), (2, 3, 0.0, 0.3), (4, 5)],
)
PLANTS = [{"bus": 3}, {"bus": 1}, {"bus": 2}, {"bus": 4, "model": "gfm"}]


def test_behind_an_infinite_bus():
    found = short_circuit_mva(make_scenario(NETWORK, PLANTS, infinite_bus=1), Configuration())
    assert found == pytest.approx([100 / abs(0.01 + 0.4j), np.inf, 100 / abs(0.01 + 0.1j), 0])


def test_behind_a_generator_that_may_stop():
    source = {"bus": 1, "short_circuit_mva": 1000, "r_over_x": 0}
    scenario = make_scenario(
        NETWORK, [x | {"replaces_generators": False} for x in PLANTS], generator=[source]
    )
    expected = [100 / abs(0.01 + 0.5j), 1000, 100 / abs(0.01 + 0.2j), 0]
    assert short_circuit_mva(scenario, Configuration()) == pytest.approx(expected)
    assert not short_circuit_mva(scenario, Configuration(stopped=frozenset({1}))).any()


def test_the_report_sets_the_ratio_beside_the_certified_limit():
    plan = samples.plan()
    (row,) = describe(plan).json["strength"]
    assert row["short_circuit_ratio"] * row["rating_mva"] == pytest.approx(row["short_circuit_mva"])
    planned = plan.converters.p_mw[0]
    assert planned < row["certified_max_mw"] < 1.1 * planned
