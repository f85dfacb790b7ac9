"""The dispatch's headroom for forecast errors, in regions that are given."""

import numpy as np

from srgopt.certification.region import Region, RegionSet
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.newton import power_flow
from srgopt.system.point import Configuration
from tests.builders import make_network, make_scenario
from tests.dispatch.cases import NO_CLEARANCE, box, one


def test_a_move_that_outgrows_its_voltage_band_is_held_back():
    case = make_network(branches=[(1, 2, 0.1, 0.2)])
    scenario = make_scenario(case, [2], stability=NO_CLEARANCE, uncertainty={"shortfall": 0.3})
    start = power_flow(scenario, [10], [30])
    region = Region((box(0, 0.9),), tuple(start.vm_pu[1] + np.array([-0.006, 0.001])))
    point = one(scenario, pool=(RegionSet({"c1": region}, Configuration()),), start=start).point
    assert 10 < point.converter_p_mw[0] < 30
    for shortfall in (0.0, 0.3):
        state = settle(OperatingCase(scenario, shortfall=shortfall), point, {})
        assert region.contains(state.coordinates[0], 1e-7)
