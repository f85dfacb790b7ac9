"""Groups of periods that share a certificate."""

from dataclasses import replace

import numpy as np

import srgopt
from srgopt.search.approach import approach
from srgopt.search.assignment import CertificateAssignment
from srgopt.search.periods import Periods
from srgopt.search.study import Study
from srgopt.system.scenario import Horizon


def test_half_a_group_keeps_only_the_hints_for_its_own_networks():
    horizon = Horizon(("0", "1"), 1.0, np.array([0.95, 1.0]), {})
    periods = Periods(Study(replace(srgopt.load_scenario("ieee14-mixed"), horizon=horizon)))
    iterate = approach(periods, dict(enumerate(periods.plain().periods)))
    assignment = CertificateAssignment(iterate, periods, [])
    whole = replace(assignment._group([0, 1]), hints=[(0, 90.0), (1, 120.0)])
    assert len(whole.models) == 2
    assert [(len(x.models), x.hints) for x in assignment._halves(whole)] == [(1, [(0, 90.0)])] * 2
