import io

import numpy as np
import pytest
from hypothesis import given

from srgopt.formats.case import read_case
from srgopt.formats.scenario import load_scenario
from srgopt.system.errors import InputError
from tests.formats.fuzzing import edits, quick
from tests.formats.samples import admittance, damaged, refusal, saved

# The sections end in bare zeros, with none of the comments that usually name them.
RAW = """\
0, 100.0, 33, 0, 1, 60.0
A title

1,'A / 1',230.0,3,1,1,1,1.02,0.0,1.1,0.9,1.1,0.9
2,'B',230.0,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
3,'C',115.0,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
40,'D',13.8,2,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
0
2,'1',1,1,1,50.0,10.0,5,2,3,-1,1,1
3,'1',1,1,1,30.0,10.0,0,0,0,0,1,1
3,'2',0,1,1,99.0,10.0,0,0,0,0,1,1
0
3,'1',1,0.0,7.0
3,'2',0,0.0,70.0
0
1,'1',50,0,100,-100,1.02,0,200,0,0.2,0,0,1,1,100,200,0,1,1
40,'1',20,0,30,-30,1.0,3,50,0,0.2,0,0,1,1,100,40,0,1,1
0
1,2,'1',0.01,0.1,0.02,150,0,0,0.001,-0.05,0.002,0.03,1,1,0,1,1
0
2,3,0,'1',2,2,1,0.001,-0.004,2,'T',1,1,1
0.002,0.08,50
234.6,230,0,50,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
115.0,115
1,3,40,'1',1,1,1,0,0,2,'T3',1,1,1
0,0.1,100,0,0.15,100,0,0.2,100,1.0,0.0
1.0,230,0,80,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,115,0,70,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,13.8,0,60,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0
0
0
0
0
0
0
0
0
0
'F1',2,0,0,0,0,1.0,50,0,0.9,1.1,1,0,0.05,100,1,0,0,0,0,''
0
2,1,0,1,1.05,0.95,0,100,'',12.0,2,6.0
0
Q
"""


def test_a_raw_file_gives_the_values_worked_out_by_hand(tmp_path):
    scenario = load_scenario(saved(tmp_path, "a.RAW", RAW))
    case = scenario.case
    assert scenario.settings.frequency_hz == 60
    assert case.buses.number.tolist() == [1, 2, 3, 40, 41]
    assert case.buses.load_mw.tolist() == [0, 58, 30, 0, 0]
    assert case.branches.x_pu == pytest.approx([0.1, 0.16, 0.075, 0.025, 0.125])
    assert case.branches.tap[1] == pytest.approx(1.02)
    line, transformer = 1 / (0.01 + 0.1j), 1 / (0.004 + 0.16j) / 1.02**2
    shunts = 0.01j + (0.002 + 0.03j) + (0.001 - 0.004j) + 0.12j
    assert admittance(case)[1, 1] == pytest.approx(line + transformer + shunts)
    assert case.buses.shunt_mvar[2] == 7
    for dropped in ("Voltage-dependent", "Switched shunts", "remote bus", "FACTS", "Three-winding"):
        assert dropped in " ".join(case.notes)


@pytest.mark.parametrize(("status", "live"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (4, [0, 1, 1])])
def test_one_winding_can_be_out_of_service(tmp_path, status, live):
    case = read_case(saved(tmp_path, "a.raw", RAW.replace("'T3',1", f"'T3',{status}")))
    assert case.branches.in_service[2:].tolist() == live


def test_revision_35_with_a_switching_device(tmp_path):
    powerio = pytest.importorskip("powerio")
    written = powerio.emit(powerio.parse(io.StringIO(_named(RAW)), format="psse"), "psse35").text
    mark = "BEGIN SYSTEM SWITCHING DEVICE DATA\n"
    switch = "2,1,'@1',0.0002,10,0,0,0,0,0,0,0,0,0,0,0,1,1,1,2,'breaker'\n"
    case = read_case(saved(tmp_path, "a.raw", written.replace(mark, mark + switch)))
    assert case.branches.x_pu == pytest.approx([0.1, 0.16, 0.0002, 0.075, 0.025, 0.125])
    assert np.all(case.branches.in_service)


def _named(text):
    for name in ("LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA"):
        text = text.replace("\n0\n", f"\n0 / END OF DATA, BEGIN {name} DATA\n", 1)
    return text.partition("\n0\n")[0] + "\nQ\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RAW.replace("'F1',2,0,0", "'F1',2,0,1"), "line 40: FACTS DEVICE data is not supported"),
        (RAW.replace(" 33,", " 28,", 1), "revision is 28"),
        (RAW[: RAW.index("2,3,0")], "cut short in its TRANSFORMER data"),
        (RAW.replace("50.0,10.0", "fifty,10.0"), "fifty"),
    ],
    ids=["facts", "revision", "cut", "text"],
)
def test_refusals(tmp_path, text, cause):
    assert cause in refusal(read_case, saved(tmp_path, "a.raw", text))


@quick
@given(edits)
def test_a_damaged_raw_file_is_sound_or_refused(tmp_path, edits):
    try:
        case = read_case(saved(tmp_path, "a.raw", damaged(RAW, edits)))
    except InputError as error:
        assert "a.raw" in str(error)
    else:
        assert np.isfinite(case.branches.x_pu).all()
