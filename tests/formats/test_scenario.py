import copy
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srgopt.formats.scenario import bundled, load_scenario, scenario_from_dict
from srgopt.formats.starter import starter_scenario
from srgopt.system.errors import InputError
from srgopt.system.limits import MAX_CONVERTERS
from srgopt.system.validate import check_costs, check_scenario
from tests.builders import make_scenario
from tests.formats.fuzzing import edits, quick
from tests.formats.samples import case_text, damaged, refusal, saved

TOML = """\
name = "Süd"
[network]
case = "three.m"
frequency_hz = 50
infinite_bus = 1
branches_out = [1]
[stability]
angles = "all"
[horizon]
profiles = "p.csv"
[[generator]]
bus = 1
cost_per_mwh = 80
[[converter]]
name = "wind"
bus = 2
model = "gfl"
rating_mva = 130
cost_per_mwh = 5
control = { pll_hz = 60 }
capability = [[[0, -20], [100, 0], [0, 20]]]
storage = { energy_mwh = 10, initial_mwh = 5 }
[[converter.option]]
name = "slow"
cost_per_hour = 3
control = { pll_hz = 6 }
[[contingency]]
name = "line"
branch = 2
[[whatif]]
name = "peak"
load_scale = 1.2
"""


@pytest.fixture
def load(tmp_path):
    saved(tmp_path, "three.m", case_text())
    saved(tmp_path, "p.csv", "hour,load_scale,wind\n1,0.5,20\n2,1,\n")
    return lambda content=TOML: load_scenario(saved(tmp_path, "s.toml", content))


def test_a_whole_scenario(load):
    scenario = load()
    assert scenario.converters[0].p_max_mw == 130
    assert scenario.converters[0].tuning("slow") == ("gfl", {"pll_hz": 6})
    assert scenario.network.generators.cost[0](2) == 160
    assert scenario.period(0).network.buses.load_mw.tolist() == [0, 10, 30]
    assert [scenario.period(k).converters[0].p_max_mw for k in (0, 1)] == [20, 130]
    assert load_scenario(scenario) is scenario


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_line_ends_and_letter_case_change_nothing(load, encoding):
    shouted = re.sub(r'\w+ =|^\[.*|"gfl"|"all"', lambda x: x[0].upper(), TOML, flags=re.MULTILINE)
    scenario, plain = load(shouted.replace("\n", "\r\n").encode(encoding)), load()
    for key in ("name", "settings", "stability", "converters", "generator_changes", "whatifs"):
        assert getattr(scenario, key) == getattr(plain, key)
    assert ("Windows-1252" in " ".join(scenario.case.notes)) == (encoding == "cp1252")


def test_no_break_spaces(load):
    assert load(TOML.replace("= ", "=\u00a0")).converters == load().converters


def test_bundled_scenarios_load_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ieee14-gfl").mkdir()
    assert "ieee14-gfl" in bundled()
    assert all(load_scenario(name).has_modes for name in bundled())
    assert 'did you mean "ieee14-gfl"?' in refusal(load_scenario, "ieee14_gfl")


def test_a_bare_case_says_what_it_assumes(tmp_path):
    scenario = load_scenario(saved(tmp_path, "three.m", case_text()))
    assert (scenario.name, scenario.converters) == ("three", ())
    assert "50 Hz is assumed" in scenario.case.notes[0]


def test_faults_of_every_kind_come_in_one_message(load):
    text = TOML
    for old, new in {
        "rating_mva = 130": "rating_mva = -130",
        "bus = 2": "bus = 22",
        "cost_per_mwh = 5": "cost_per_mw = 5",
        "cost_per_mwh = 80": "cost_per_mwh = nan",
        "pll_hz = 60": "pl_hz = 60",
        "pll_hz = 6 ": "pll_hz = true ",
        "branch = 2": "branch = 4",
        "[stability]": "[stabilty]",
        "p.csv": "q.csv",
    }.items():
        text = text.replace(old, new)
    lines = [line.partition(": ")[2] for line in refusal(load, text).splitlines()]
    assert sorted(lines) == [
        'contingency "line": branch: there is no branch 4: the case has 3, counted by row from 1',
        'converter "wind": bus: there is no bus 22 in the case',
        'converter "wind": control: pl_hz: unknown key; did you mean "pll_hz"?',
        'converter "wind": cost_per_mw: unknown key; did you mean "cost_per_mwh"?',
        'converter "wind": option "slow": control: pll_hz: must be a number, but is true',
        'converter "wind": rating_mva: must be above 0, but is -130',
        "generator at bus 1: cost_per_mwh: must be a finite number, but is nan",
        'stabilty: unknown key; did you mean "stability"?',
        "there is no such file",
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= 130", "= 130,5", "line 18: `rating_mva = 130,5` is not valid TOML"),
        ('"gfl"', "“gfl”", "use straight quotes"),
        ('"three.m"', '"C:\\grids\\three.m"', "forward slashes"),
        ('name = "Süd"', "frequency_hz = 50", "it belongs under [network]"),
        ("frequency_hz = 50\n", "", "network: frequency_hz: is required"),
        ("cost_per_mwh = 5\n", "", "cost_per_mwh: is required"),
        ("energy_mwh", "energy", 'storage: energy: unknown key; did you mean "energy_mwh"?'),
        ("bus = 2", "bus = true", "bus: must be a whole number, but is true"),
        ("[100, 0]", "[100, false]", "must be a number, but is false"),
        ('"all"', '"any"', 'must be "auto" or "all", but is "any"'),
        ("load_scale = 1.2", "load_scal = 1.2", 'whatif "peak": load_scal: unknown key'),
    ],
)
def test_messages(load, old, new, cause):
    assert cause in refusal(load, TOML.replace(old, new))


def test_a_missing_case_does_not_hide_other_faults(load):
    message = refusal(load, TOML.replace("three.m", "four.m").replace('"gfl"', '"gfx"'))
    assert "four.m: there is no such file" in message
    assert '"gfx" is unknown' in message


def test_too_many_converters():
    assert "converters is more than" in refusal(make_scenario, None, [2] * (MAX_CONVERTERS + 1))


@pytest.mark.parametrize("tables", [{}, {"gencost": None}], ids=["priced", "unpriced"])
def test_the_starter_loads_as_written_and_with_its_examples(tmp_path, tables):
    case = saved(tmp_path, "my grid é.m", case_text(**tables))
    (folder := tmp_path / "study").mkdir()
    text = starter_scenario(case, folder / "s.toml")
    check_costs(load_scenario(saved(folder, "s.toml", text)))
    assert 'case = "../my grid é.m"' in text
    assert ("placeholder" in text) == bool(tables)
    saved(folder, "profiles.csv", "hour,load_scale\n1,1\n")
    opened = re.sub(r"^# (?=\[|\w+ = )", "", text, flags=re.MULTILINE)
    assert load_scenario(saved(folder, "s.toml", opened)).converters[0].bus == 3


def test_the_starter_gives_a_power_flow_case_enough_capacity(tmp_path):
    case = saved(tmp_path, "a.m", case_text(after="mpc.gen(:, 9) = [0 30];"))
    path = saved(tmp_path, "s.toml", starter_scenario(case, tmp_path / "s.toml"))
    assert load_scenario(path).network.generators.p_max_mw.tolist() == [160, 30]


def assert_sound_or_refused(function, *arguments):
    try:
        scenario = function(*arguments)
    except InputError as error:
        assert error.faults
        assert all(fault.file and fault.cause for fault in error.faults)
    else:
        check_scenario(scenario)


@quick
@given(edits)
def test_a_damaged_file_is_sound_or_refused(load, edits):
    assert_sound_or_refused(load, damaged(TOML, edits))


def slots(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from slots(child)


ODD = [True, -1, 0, 10**30, 1e308, float("nan"), "", "x", "{}\0", [], [[]], [1], {}, {"a": 1}, [{}]]


@quick
@given(st.lists(st.tuples(st.integers(0, 999), st.sampled_from(ODD)), min_size=1, max_size=3))
def test_any_value_in_any_place_is_sound_or_refused(load, tmp_path, changes):
    data = tomllib.loads(TOML)
    for place, value in changes:
        places = list(slots(data))
        node, key = places[place % len(places)]
        node[key] = copy.deepcopy(value)
    assert_sound_or_refused(scenario_from_dict, data, tmp_path / "s.toml")
