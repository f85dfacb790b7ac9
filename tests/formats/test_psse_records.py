"""The format's defaults, layouts and modes, against hand values and against powerio."""

import io
import math
import re
from pathlib import Path

import numpy as np
import pytest

import srgopt
from srgopt.formats.case import read_case, read_case_and_frequency
from srgopt.system.errors import InputError
from tests.formats.samples import admittance, refusal, saved

SAMPLES = Path(__file__).parents[1] / "fixtures" / "networks"
BUSES = "1,'A',230,3\n2,'B',115,2\n3,'C',13.8"
LINE = "1,2,'1',0.01,0.1"


def raw(revision=33, header=None, **records):
    """A file whose sections are these keywords, with bare zeros between them."""
    names = ["bus", "load", "shunt", "unit", "branch", "switch", "transformer", "area", "dc", "vsc"]
    names = [name for name in names if name != "switch" or revision >= 34]
    records = {"bus": BUSES, "unit": "1", "branch": LINE} | records
    body = "".join(records[name] + "\n0\n" if name in records else "0\n" for name in names)
    return f"{header or f'0, 100, {revision}, 0, 0, 50'}\n\n\n{body}Q\n"


@pytest.fixture
def read(tmp_path):
    return lambda *arguments, **records: read_case(
        saved(tmp_path, "a.raw", raw(*arguments, **records))
    )


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("wind_range", 200),
        ("short_record", 1200),
        ("metered_end", 1200),
        ("revision_29", 1162),
        ("revision_30", 1162),
    ],
)
def test_a_sample_costs_what_was_worked_out_by_hand(name, cost):
    assert srgopt.plan(SAMPLES / f"{name}.toml").cost == pytest.approx(cost, abs=0.01)


def test_a_unit_with_a_fixed_power_factor_gives_its_q_and_holds_no_voltage():
    plan = srgopt.plan(SAMPLES / "wind_mode.toml")
    assert plan.periods[0].point.generator_q_mvar[1] == pytest.approx(30)
    assert plan.scenario.network.generators.holds_voltage.tolist() == [True, False]


@pytest.mark.parametrize("revision", [31, 33, 34, 35])
@pytest.mark.parametrize(
    ("mode", "limits"), [("1,0.8", [-5, 7]), ("2,-0.8", [-15, 15]), ("3,-0.8", [-15, -15])]
)
def test_each_wind_mode_sets_q_from_p(read, revision, mode, limits):
    more = "0," * (revision == 35)
    unit = f"1,'w ',40,0,7,-5,1,0,{more}60,0,0.3,0,0,1,1,100,50,0,{more}1,1,0,1,0,1,0,1,{mode}"
    units = read(revision, unit=unit).generators
    assert units.q_limits_mvar(np.array([20.0]))[:, 0] == pytest.approx(limits)
    assert (units.id[0], units.base_mva[0], units.source_x_pu[0]) == ("w", 60, 0.3)


def test_fields_that_are_left_out_take_the_formats_defaults(read):
    case = read(load="2,,,,,40", unit="1,,5,,,,,,,,,,,,,,,0", transformer="2,3\n,0.1\n,\n,")
    units = case.generators
    assert (units.q_min_mvar, units.q_max_mvar, units.p_max_mw) == (-9999, 9999, 9999)
    assert (units.vm_pu, units.base_mva, units.id, units.in_service) == (1, 100, "1", True)
    assert np.isnan(units.source_x_pu)
    assert case.buses.load_mw.tolist() == [0, 40, 0]
    assert (case.branches.tap.tolist(), case.branches.in_service.all()) == ([1, 1], True)


@pytest.mark.parametrize("revision", [34, 35])
@pytest.mark.parametrize(
    "rest", ["'   ',150,160,170" + ",0" * 9, ",150,160,170", "'n',150,160,170", "150,160,170"]
)
def test_a_short_branch_record_keeps_its_ratings(read, revision, rest):
    case = read(revision, branch=f"{LINE},0.02,{rest}")
    own = case.branches
    assert (own.rating_mva, own.rating_b_mva, own.rating_c_mva) == (150, 160, 170)
    assert own.in_service.all()
    assert not case.buses.shunt_mw.any()


def test_a_machine_at_a_load_bus_is_out_of_service(read):
    case = read(unit="1\n3,'1',20")
    assert case.generators.in_service.tolist() == [True, False]
    assert "bus has type 1: 1" in " ".join(case.notes)


def test_a_machines_own_transformer_weakens_it(read):
    case = read(unit="1,'1',50,0,100,-100,1.02,0,200,0,0.2,0.005,0.15,1.05,1,100,200,0,1,1")
    assert case.generators.source_x_pu == pytest.approx([0.35 * 1.05**2])
    assert "RT, XT, GTAP" in " ".join(case.notes)


def test_a_header_with_no_frequency_gives_none(tmp_path):
    assert read_case_and_frequency(saved(tmp_path, "a.raw", raw(header="0,100.0,33")))[1] is None


def test_a_three_winding_transformer_is_magnetised_at_its_first_bus(read):
    unit = "1,2,3,'1',1,1,1,0.001,-0.004\n0,0.1,,0,0.15,,0,0.2\n1.05,0,0,0,0,0,1\n1\n1"
    case = read(transformer=unit)
    assert case.buses.shunt_mvar == pytest.approx([-0.4, 0, 0, 0])
    assert "Tap controls held still: 1" in " ".join(case.notes)


def test_a_rating_that_the_header_calls_a_current_is_one(read):
    case = read(header="0,100,33,0,1,50", transformer="2,3\n0,0.1\n1\n1")
    assert case.branches.limits_current.tolist() == [True, False]


def test_an_empty_section_may_be_left_out_if_the_comment_says_so(tmp_path):
    text = (SAMPLES / "metered_end.raw").read_text()
    text = text.replace("BEGIN FIXED SHUNT DATA\n0 / END OF FIXED SHUNT DATA, ", "")
    assert read_case(saved(tmp_path, "a.raw", text)).generators.p_max_mw.tolist() == [300]


@pytest.mark.parametrize("seed", range(18))
def test_transformers_and_loads_agree_with_powerio(tmp_path, seed):
    powerio, rng = pytest.importorskip("powerio"), np.random.default_rng(seed)
    cw, cz, cm, revision = 1 + seed % 3, 1 + seed // 3 % 3, 1 + seed // 9, 33 + seed % 2
    ratios = rng.uniform(0.9, 1.1, 2) * ([230, 115] if cw == 2 else 1)
    unit = (
        f"1,2,0,'1',{cw},{cz},{cm},{'30000,0.01' if cm == 2 else '0.001,-0.004'},2,'',1\n"
        f"{2e5 if cz == 3 else 0.003},0.09,60\n{ratios[0]},220,{rng.uniform(-30, 30)}\n"
        f"{ratios[1]},120"
    )
    load = "2,'1',1,1,1," + ",".join(map(str, rng.uniform(-9, 9, 6))) + ",1,1,0,3,2,1"
    text = raw(revision, transformer=unit, load=load, branch="2,3,'1',0,0.1")
    case, named = read_case(saved(tmp_path, "a.raw", text)), text
    sections = "LOAD,FIXED SHUNT,GENERATOR,BRANCH,SYSTEM SWITCHING DEVICE,TRANSFORMER,AREA"
    for name in sections.split(","):
        if revision > 33 or "SWITCHING" not in name:
            named = re.sub(r"\n0\n", f"\n0 / END OF DATA, BEGIN {name} DATA\n", named, count=1)
    net = powerio.parse(io.StringIO(named), format="psse").value
    other = net.branches[1]
    series, tap = 1 / complex(other["r"], other["x"]), other["tap"]
    own = (series + complex(other["g_fr"], other["b_fr"])) / tap**2
    mutual = -series / tap * np.exp(1j * np.radians(other["shift"]))
    assert admittance(case)[0, :2] == pytest.approx([own, mutual])
    drawn = case.buses.load_mw[1], case.buses.load_mvar[1]
    assert drawn == pytest.approx((net.loads[0]["p"], net.loads[0]["q"]))


@pytest.mark.parametrize(
    ("schedule", "sent"), [("1,10,510", 510), ("1,10,-500", 510), ("2,10,1000", 510)]
)
def test_a_thyristor_line_carries_its_schedule_and_draws_q(read, schedule, sent):
    """1 kA at 500 kV, with the Mvar from the fundamental of the current's own waveform."""
    blocked = "'off',0\n1\n2\n"
    units = read(dc=f"{blocked}'on',{schedule},500\n1,2,30,15,0,20\n2,2,30,18,0,0").generators
    assert units.dc_line.tolist() == [0, 2, 2]
    assert units.p_min_mw[1:] == pytest.approx([-sent, 500]) == units.p_max_mw[1:]
    assert units.q_mvar[2] == pytest.approx(-500 * math.tan(math.radians(18)))
    alpha, drop = math.radians(15), 3 / math.pi * 2 * 20
    no_load_kv = (510 + drop) / math.cos(alpha)
    angle = np.linspace(alpha, math.acos(math.cos(alpha) - 2 * drop / no_load_kv), 4001)
    phasor = np.trapezoid(np.sin(angle) * np.exp(1j * angle), angle)
    assert units.q_mvar[1] == pytest.approx(-sent * phasor.imag / phasor.real)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_vsc_line_has_the_losses_of_its_converters_and_its_cable(read, sign):
    """0.5 kA through 4 ohms, and 100 kW and 0.2 kW/A in each converter."""
    fed = sign * 0.5 * (200 - sign * 2) - 0.2
    ends = f"1,1,1,200,1.02,100,0.2,0,0,0,1,50,-40\n2,2,2,{fed},0.8,100,0.2"
    units = read(vsc=f"'v',1,4\n{ends}").generators
    rows = [1, 2][::sign]
    assert units.p_mw[rows] == pytest.approx([-sign * 100 - 0.2, fed])
    assert units.q_max_mvar[rows] == pytest.approx([50, 0.75 * fed])


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ({"header": "0, 100"}, "line 1: the revision is not given"),
        ({"header": "1, 100, 33"}, "changes to a case"),
        ({"branch": "1,9,'1',0,0.1"}, "there is no bus 9"),
        ({"branch": "1,2,'1',0"}, "X is missing"),
        ({"load": "2,'1,1,1,1,5"}, "line 8: a quote is not closed"),
        ({"load": "2,'1',1,1,1,nan"}, 'PL is "nan"'),
        ({"unit": "1" + "," * 26 + "3,0"}, "WPF is 0"),
        ({"dc": "'a',1,10,-1e6,5,0,10\n1,2,30,15,0,20\n2,2,30,18,0,0"}, "cannot carry"),
    ],
)
def test_a_refusal_names_its_cause(read, records, cause):
    assert cause in refusal(read, **records)


def test_the_number_of_lines_is_limited(read, monkeypatch):
    monkeypatch.setattr("srgopt.formats.psse.records.MAX_RAW_LINES", 10)
    assert "lines is more than the limit of 10" in refusal(read)


EVERYTHING = raw(
    34,
    load="2,'1',1,1,1,50,10,5,2,3,-1,1,1,0,3,2,1",
    unit="1,'1',50,0,9,-9,1,0,200,0,0.2,0.01,0.1,1.05,1,100,200,0,1,1,0,1,0,1,0,1,2,0.9",
    switch="1,2,'@1',0.0002,10",
    transformer="1,2,3,'1',2,3,2,3e4,0.01\n2e4,0.1,50,1e4,0.15,40,1e4,0.2,20\n235,220\n115\n14,0,30",
    dc="'a',1,10,51,500,0,2\n1,2,30,15,0.1,20\n2,2,30,18,0,10",
    vsc="'v',1,4\n1,1,1,200,1.02,100,0.2,0,0,0,1,50,-40\n2,2,2,60,0.8,100,0.2",
)
ODD = ["", "0", "-1", "1", "2", "3", "4", "0.5", "1e-300", "1e29", "-1e29", "1e400", "x", "'", "/"]


def test_a_file_with_odd_fields_gives_finite_values_or_a_clear_error(tmp_path):
    rng, pieces, outcomes = np.random.default_rng(0), re.split(r"([,\n])", EVERYTHING), set()
    for _ in range(400):
        changed = list(pieces)
        for place in rng.integers(len(pieces), size=rng.integers(1, 4)):
            changed[place] = rng.choice(ODD)
        try:
            case = read_case(saved(tmp_path, "a.raw", "".join(changed)))
        except InputError as error:
            assert "a.raw" in str(error)
            outcomes.add("refused")
        else:
            assert np.isfinite([case.branches.x_pu, case.branches.tap]).all()
            assert np.isfinite([case.generators.p_mw, case.generators.q_mvar]).all()
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
