import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from srgopt.formats.tables.setpoints import read_setpoints
from srgopt.system.errors import InputError
from srgopt.system.point import Configuration
from tests.builders import make_network, make_scenario
from tests.formats.fuzzing import edits, quick
from tests.formats.samples import damaged, refusal, saved

SCENARIO = make_scenario(
    make_network([7, (3, 50, 10), 5], [(7, 3), (3, 5)], [7, 5, 7]),
    [{"bus": 3, "option": [{"name": "slow", "cost_per_hour": 1}]}, {"bus": 5, "name": "=Süd"}],
)
TABLE = "name,p_mw,q_mvar\nc1,74.1,-6\n=Süd,10,0.5\n"
PERIOD = {
    "converters": [
        {"name": "=Süd", "p_mw": 10, "q_mvar": 0.5},
        {"name": "c1", "p_mw": 74.1, "q_mvar": -6, "choice": "slow"},
    ],
    "generators": [
        {"index": 1, "bus": 7, "p_mw": 3, "q_mvar": 4},
        {"index": 3, "bus": 7, "p_mw": 0, "q_mvar": 0, "on": False},
    ],
    "buses": [
        {"bus": 3, "vm_pu": 1.03, "va_degree": -3, "shed_mw": 2},
        {"bus": 5, "vm_pu": 1.05, "va_degree": -5, "price_per_mwh": None},
        {"bus": 7, "vm_pu": 1.07, "va_degree": 0},
    ],
}
PLAN = json.dumps({"format": 1, "status": "solved", "periods": [PERIOD]})


def assert_as_in_table(setpoints):
    assert setpoints.converter_p_mw.tolist() == [74.1, 10]
    assert setpoints.converter_q_mvar.tolist() == [-6, 0.5]


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        "Monday\r\n\r\nQ (Mvar);Name;bus;P [MW]\r\n0,5;'=SÜD;5;10\r\n-6; C1 ;3;74,1\r\n".encode(
            "cp1252"
        ),
        TABLE.replace(",", "\t").encode("utf-16"),
    ],
    ids=["plain", "spreadsheet", "unicode text"],
)
def test_tables(tmp_path, content):
    setpoints = read_setpoints(saved(tmp_path, "s.csv", content), SCENARIO)
    assert_as_in_table(setpoints)
    assert (setpoints.configuration, setpoints.vm_pu) == (Configuration(), None)


def test_data_frames_and_workbooks(tmp_path):
    frame = pd.DataFrame({"name": ["c1", "'=Süd"], "p_mw": [74.1, 10], "q_mvar": [-6, 0.5]})
    frame["choice"] = ["slow", np.nan]
    frame.to_excel(tmp_path / "s.xlsx")
    for source in (frame, frame.set_index("name"), tmp_path / "s.xlsx"):
        setpoints = read_setpoints(source, SCENARIO)
        assert_as_in_table(setpoints)
        assert setpoints.configuration == Configuration.of({"c1": "slow"})


def test_a_table_of_several_periods(tmp_path):
    text = "period,name,p_mw,q_mvar\n1,c1,0,0\n1,=Süd,0,0\n2,c1,74.1,-6\n2,=Süd,10,0.5\n"
    assert_as_in_table(read_setpoints(saved(tmp_path, "s.csv", text), SCENARIO, period=1))


def test_a_plan(tmp_path):
    setpoints = read_setpoints(saved(tmp_path, "plan.json", PLAN), SCENARIO)
    assert_as_in_table(setpoints)
    assert setpoints.configuration == Configuration.of({"c1": "slow"}, [3])
    assert setpoints.generator_q_mvar.tolist() == [4, 0, 0]
    assert setpoints.vm_pu.tolist() == [1.07, 1.03, 1.05]
    assert setpoints.shed_mw.tolist() == [0, 2, 0]
    assert "there is no period 1" in refusal(read_setpoints, json.loads(PLAN), SCENARIO, 1)


def test_all_faults_of_a_table_come_together(tmp_path):
    text = "name,p_mw,q_mvar,choice\nc1,nan,0,slw\nc1,1,,off\nc2,1,1\n"
    message = refusal(read_setpoints, saved(tmp_path, "s.csv", text), SCENARIO)
    for cause in (
        'line 2, column "p_mw": "nan" is not a finite number',
        'did you mean "slow"?',
        'line 3, column "q_mvar": the cell is empty',
        "listed twice",
        "needs can_disconnect",
        'line 4: there is no converter "c2"',
        'no setpoint for "=Süd"',
    ):
        assert cause in message


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("s.csv", TABLE.replace("p_mw", "p_kw"), 'no column "p_mw"'),
        ("s.csv", TABLE.replace("q_mvar", "q_mvar,choise"), 'no column "choice"'),
        ("p.json", '{"status": "infeasible", "periods": []}', 'its status is "infeasible"'),
        ("p.json", PLAN[:-5], "this is not JSON"),
        ("p.json", PLAN.replace("74.1", "NaN"), "p_mw: must be a finite number"),
        ("p.json", PLAN.replace("74.1", "true"), "p_mw: must be a number, but is true"),
        ("p.json", PLAN.replace('"bus": 5', '"bus": 6'), "bus 5 is missing"),
        ("p.json", PLAN.replace('"index": 1', '"index": 2'), "no generator 2 at bus 7"),
    ],
    ids=range(8),
)
def test_refusals(tmp_path, name, text, cause):
    assert cause in refusal(read_setpoints, saved(tmp_path, name, text), SCENARIO)


@pytest.mark.parametrize(
    ("name", "text"), [("s.csv", TABLE), ("p.json", PLAN)], ids=["csv", "plan"]
)
@quick
@given(edits=edits)
def test_damaged_setpoints_are_sound_or_refused(tmp_path, name, text, edits):
    try:
        setpoints = read_setpoints(saved(tmp_path, name, damaged(text, edits)), SCENARIO)
    except InputError as error:
        assert name in str(error)
    else:
        assert np.isfinite(setpoints.converter_p_mw).sum() == 2
