"""Profiles with units, intervals, a change of the clocks, prices, and other code pages."""

from datetime import datetime, timedelta

import numpy as np
import pytest
import xlwt
from hypothesis import given

import srgopt
from srgopt.formats.tables.profiles import read_profiles
from srgopt.formats.tables.sheets import read_table
from srgopt.system.errors import InputError
from tests.formats.fuzzing import edits, quick
from tests.formats.samples import damaged, refusal, saved

CASE = """function mpc = two
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 300 -300 1 100 1 300 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0];
"""
STUDY = """[network]
case = "two.m"
frequency_hz = 50
infinite_bus = 1
[horizon]
profiles = "p.csv"
[[converter]]
name = "wind"
bus = 2
model = "gfl"
rating_mva = 50
p_max_mw = 40
cost_per_mwh = 0
"""
PRICED = "time,generator 1 price (EUR/MWh),wind price\n1,10,15\n2,30,\n3,30,35\n"


@pytest.fixture
def read(tmp_path):
    return lambda text: read_profiles(saved(tmp_path, "p.csv", text), ["wind"], None, {"wind": 40})


@pytest.fixture
def study(tmp_path):
    def load(profiles, text=STUDY):
        saved(tmp_path, "two.m", CASE), saved(tmp_path, "p.csv", profiles)
        return srgopt.load_scenario(saved(tmp_path, "s.toml", text))

    return load


def timed(*times):
    return "time;load_scale\n" + "".join(f"{time};1\n" for time in times)


@pytest.mark.parametrize(
    "text",
    [
        "time,load_scale (%),wind\n1,90,34\n2,100,16",
        "time,load_scale,wind (MW)\n1,0.9,34\n2,1,16",
        "time (h),Load scale [%],wind_kW\n1,90%,34000\n2,100%,16000",
        "time,load_scale [-],wind (p.u.)\n1,0.9,0.85\n2,1,0.4",
        "time,load_scale,wind capacity factor\n1,0.9,0.85\n2,1,0.4",
        "time,load_scale,wind\n1,0.9,85%\n2,1,40%",
        "time,load_scale,wind\nh,%,pu\n1,90,0.85\n2,100,0.4",
        "time,load_scale,wind（MW）,wind price\n,-,-,$\n1,０．９,34,1\n2,1,16,1",
        "time,load_scale,wind in MWh\n0:00,0.9,17\n0:30,1,8",
    ],
)
def test_units(read, text):
    horizon, notes = read(text)
    np.testing.assert_allclose(
        [horizon.load_scale, horizon.available_mw["wind"]], [[0.9, 1], [34, 16]]
    )
    assert not notes


def test_numbers_that_suggest_another_unit_get_a_note(study):
    scenario = study("time,load_scale,wind\n1,90,0.85\n2,100,0.4")
    assert scenario.horizon.available_mw["wind"].tolist() == [0.85, 0.4]
    notes = " ".join(scenario.case.notes)
    assert "looks like capacity factors" in notes and 'title it "load_scale (%)"' in notes
    plan = srgopt.plan(study("time,load_scale (%),wind (pu)\n1,90,0.85\n2,100,0.4"), method="none")
    assert plan.cost == pytest.approx(900, abs=0.01)


HOURS = [(f"{k:02}:00", f"{k + 1:02}:00") for k in range(4)]
AUTUMN = ["01:45", *[f"02:{minute:02}" for minute in (0, 15, 30, 45)] * 2, "03:00"]


@pytest.mark.parametrize(
    ("times", "hours", "note"),
    [
        ([f"2026-06-01 {a}-{b}" for a, b in HOURS], 1, ""),
        ([f"2026-06-01 {a}-{b}" for a, b in HOURS[:2]], 1, ""),
        ([f"2026-06-01 {a}-04:00" for a, _ in HOURS], 1, ""),
        (["2026-11-01 00:00-04:00", "2026-11-01 01:00-04:00", "2026-11-01 01:00-05:00"], 1, ""),
        (["23:30-23:45", "23:45-00:00", "00:00-00:15"], 0.25, ""),
        (["00:00-04:00"], 4, ""),
        (["22:00 – 23:00", "23:00 – 24:00"], 1, ""),
        (["00:00-00:29", "00:30-00:59"], 0.5, ""),
        ([f"01.06.2026 {a} - 01.06.2026 {b} (CET/CEST)" for a, b in HOURS], 1, ""),
        (["2026-06-01T00:00Z/2026-06-01T02:00Z", "2026-06-01T02:00Z/2026-06-01T04:00Z"], 2, ""),
        (["2026-06-01 00:00-01:00", "2026-06-02 00:00-01:00"], 24, "If it is an interval"),
        ([f"2026-10-25 0{k}:00" for k in (0, 1, 2, 2, 3)], 1, "autumn change"),
        ([f"25.10.2026 {clock}" for clock in AUTUMN], 0.25, "autumn change"),
        (["01:00 - 02:00", "02:00 - 02:00", "02:00 - 03:00", "03:00 - 04:00"], 1, "autumn change"),
    ],
)
def test_intervals_offsets_and_the_repeated_hour(read, times, hours, note):
    horizon, notes = read(timed(*times))
    assert horizon.period_hours == hours and len(set(horizon.times)) == len(times)
    assert note in notes[0] and len(notes) == 1 if note else not notes
    assert read(timed(*horizon.times))[0].times == horizon.times


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (timed("2026-06-02 01:00", "2026-06-02 02:00", "2026-06-02 02:00"), "does not come after"),
        (timed(*["2026-10-25 02:00"] * 3), "does not come after"),
        (timed("00:00-06:00", "06:00-12:00", "12:00-14:00"), "lasts 2 h and another 6 h"),
        ("time,load_scale (MW)\n1,50", "so its unit is % or none"),
        ("time,wind (m/s)\n1,5", '"m/s" is none of MW'),
        ("time,wind (MW)\n,kW\n1,5", "but the row of units says"),
        ("time,wind (pu)\n1,34", "far above the plant's whole capacity"),
        ("time,wind (pu),wind\n1,1,1", "appears twice"),
        ("time,load_scale,price\n1,1,30", 'as in "generator 1 price"'),
    ],
)
def test_refusals(read, text, cause):
    assert cause in refusal(read, text)


def test_prices_by_period_reach_the_dispatch(study, tmp_path):
    scenario = study(PRICED, STUDY + "[[generator]]\nbus = 1\ncost_per_mwh = 99\n")
    plan = srgopt.plan(scenario)
    np.testing.assert_allclose(plan.converters.p_mw, [0, 40, 0], atol=1e-3)
    assert plan.certified and plan.cost == pytest.approx(500 + 300 + 1500, abs=0.01)
    assert "generator 2: the case's rows are 1 to 1" in refusal(study, PRICED.replace("r 1", "r 2"))


def test_a_store_buys_cheaply_and_sells_dearly(study):
    store = "p_min_mw = -40\nstorage = { energy_mwh = 30, initial_mwh = 0 }\n"
    plan = srgopt.plan(study("time,gen 1 (ct/kWh)\n1,-1\n2,5", STUDY + store), method="none")
    np.testing.assert_allclose(plan.converters.p_mw, [-30, 30], atol=1e-3)
    assert plan.cost == pytest.approx(-10 * 80 + 50 * 20, abs=0.01)


def test_a_what_if_price_takes_the_place_of_the_profile(study):
    from srgopt.studies.whatif.variant import Variant, apply

    scenario = study(PRICED)
    changes = {"converter": [{"name": "wind", "cost_per_mwh": 1}]}
    changes["generator"] = [{"bus": 1, "cost_per_mwh": 2}]
    changed = apply(scenario, Variant("v", changes)).period(0)
    assert (changed.converters[0].cost_per_mwh, changed.network.generators.cost[0](1)) == (1, 2)


@pytest.mark.parametrize(
    ("name", "page"), [("Łódź", "cp1250"), ("Ветер", "cp1251"), ("表", "cp932")]
)
def test_a_stated_code_page_holds_for_every_file(study, tmp_path, monkeypatch, name, page):
    text, profile = STUDY.replace("wind", name), f"time,{name}\n1,30\n".encode(page)
    scenario = study(profile, f'encoding = "{page}"\n{text}'.encode(page))
    assert list(scenario.horizon.available_mw) == [name] and not scenario.case.notes
    setpoints = saved(tmp_path, "now.csv", f"name,p_mw,q_mvar\n{name},20,0\n".encode(page))
    assert srgopt.check(scenario, setpoints).stable
    assert "p.csv: it is not UTF-8" in refusal(study, profile, text)
    monkeypatch.setenv("SRGOPT_ENCODING", page)
    assert list(study(profile, text).horizon.available_mw) == [name]
    assert "is no code page" in refusal(study, profile, f'encoding = "klingon"\n{text}')


def test_a_file_in_an_unstated_code_page_gets_a_note(study):
    notes = study("time,load_scale\nnoc ł,1\n".encode("cp1250")).case.notes
    assert "p.csv is not UTF-8 and is read as Windows-1252" in notes[0]


def old_workbook(path):
    book, start = xlwt.Workbook(), datetime(2026, 6, 1, 23, 30)
    hidden, sheet = book.add_sheet("old"), book.add_sheet("day")
    hidden.visibility = 1
    for own in (hidden, sheet):
        own.write(0, 0, "time"), own.write(0, 1, "wind (MW)")
    for k in (1, 2):
        sheet.write(
            k, 0, start + timedelta(minutes=30 * k), xlwt.easyxf(num_format_str="d/m/y h:mm")
        )
        sheet.write(k, 1, 1.5 * k)
    book.save(path)
    return path.read_bytes()


def test_an_xls_workbook_whole_and_damaged(read, tmp_path):
    content = old_workbook(tmp_path / "p.xls")
    horizon, _ = read(content)
    assert horizon.times == ("2026-06-02 00:00", "2026-06-02 00:30")
    assert horizon.available_mw["wind"].tolist() == [1.5, 3]
    rng = np.random.default_rng(0)
    for _ in range(60):
        broken = np.frombuffer(content, np.uint8).copy()
        broken[rng.integers(8, 2500, 4)] = rng.integers(0, 256, 4)
        try:
            assert read_table(saved(tmp_path, "p.xls", broken.tobytes()))
        except InputError as error:
            assert "p.xls" in str(error)


@quick
@given(edits)
def test_a_damaged_profile_with_units_is_sound_or_refused(read, edits):
    rows = "".join(f"2026-10-25 0{k}:00-0{k + 1}:00,90,0.5,-3\n" for k in (1, 2, 2, 3))
    try:
        horizon, _ = read(damaged(f"time,load_scale (%),wind (pu),gen 1 price\n{rows}", edits))
    except InputError as error:
        assert "p.csv" in str(error)
    else:
        assert horizon.period_hours > 0 and np.isfinite(horizon.load_scale).all()
