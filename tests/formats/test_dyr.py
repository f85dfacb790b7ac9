"""Reading `.dyr` files: the forms that they take, and every way in which they can be wrong."""

import random

import pytest

from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.psse import dyr
from srgopt.formats.psse.dyr import read_dyr
from srgopt.formats.scenario import load_scenario, with_dynamics
from srgopt.studies.modes import modes
from srgopt.system.errors import InputError
from srgopt.system.machines import FORMATS
from tests.records import TWO_AREA, TYPICAL, line

CASE = load_scenario(TWO_AREA / "two_area.raw")
UNITS = CASE.case.generators
CONTROLS = "governor", "stabiliser"
PLAIN = "1 'GENCLS' 1 6.5 0.02 /\n1 'TGOV1' 1 0.05 0.5 1.05 -0.1 2.1 7 0 /\n2 'GENCLS' 1 3 0 /\n"


@pytest.fixture
def read(tmp_path):
    def _read(text, *leave_out, units=UNITS, encoding="utf-8", **options):
        (tmp_path / "a.dyr").write_text(text, encoding=encoding, newline="")
        return read_dyr(tmp_path / "a.dyr", units, leave_out, **options)

    return _read


def test_values_come_under_their_names(read):
    first, second = read(PLAIN).machines
    assert (first.name, first.row, second.row) == ("machine 1", 0, 1)
    assert first.by_role["machine"].named == {"H": 6.5, "D": 0.02}
    assert (first.by_role["governor"].named["VMIN"], first.by_role["governor"].line) == (-0.1, 2)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(" ", ",").replace("\n", "\r\n"),
        PLAIN.replace(" ", "\n\t"),
        PLAIN.replace(" ", " ,\n"),
        PLAIN.lower().replace("'", '"'),
        PLAIN.replace("'", ""),
        PLAIN.replace("' 1 ", "  ' '1 '").replace(" /", "/"),
        PLAIN.replace(" '", " ‘").replace("' ", "’ ").replace("-", "−").replace(" ", "\xa0"),
        PLAIN.replace("/", "/ Müller's unit, 1/2 'A"),
        "@! old\n// title\n/ 3 'GENCLS' 1 1 1 /\nCOM it's\n# note\n\n" + PLAIN + "Q\n",
        PLAIN.replace("6.5", "0.65D+01").replace("0.02", ".2-1").replace("2.1", "+21.E-1"),
        "".join(PLAIN.splitlines(keepends=True)[::-1]).rstrip(),
    ],
)
def test_every_way_of_writing_gives_the_same_machines(read, text):
    assert read(text).machines == read(PLAIN).machines
    assert read(text, encoding="utf-16").machines == read(PLAIN).machines


def test_units_on_one_bus_are_told_apart_by_their_ids(read):
    row = {key: column[0] for key, column in vars(UNITS).items()}
    units = UNITS.extended(**row | {"id": "G2"})
    found = read("1 'GENCLS' g2 4 0 /\n" + PLAIN, units=units).machines
    assert [(x.name, x.row, x.records[0].values[0]) for x in found] == [
        ("machine 1.1", 0, 6.5),
        ("machine 2", 1, 3),
        ("machine 1.G2", 4, 4),
    ]


STRAYS = (
    "3 'GENTPJ' 1 1 2 /\n" + line(3, "SEXS") + "Line 'Toggle' Line_8 2 /\n"
    "1 'USRMDL' 1 'MYAVR' 4 0 0 0 /\n9 'GENCLS' 1 3 0 /\n2 'GENCLS' 7 3 0 /\n"
)


def test_all_unknown_models_and_unmatched_records_are_listed_together(read):
    with pytest.raises(InputError) as caught:
        read(PLAIN + STRAYS)
    *faults, remedy = caught.value.faults
    assert [f"{fault.place}: {fault.cause}" for fault in faults] == [
        "line 4: the model GENTPJ is unknown",
        "line 6: the model TOGGLE is unknown",
        "line 7: the model MYAVR (USRMDL) is unknown",
        "line 8: GENCLS: the case has no generator at bus 9",
        'line 9: GENCLS: the case has no generator at bus 2 with the id "7", only "1"',
    ]
    assert "leave_out" in remedy.cause


@pytest.mark.parametrize("words", [("unknown", "unmatched"), (3, "toggle", "MyAvr", "Unmatched")])
def test_records_are_left_out_when_asked_with_what_depends_on_them(read, words):
    data = read(PLAIN + STRAYS, *words)
    assert data.machines == read(PLAIN).machines
    assert all(f" {x}" in data.notes[0] for x in ("1 GENTPJ", "1 SEXS", "1 TOGGLE", "2 GENCLS"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no records"),
        (PLAIN[:-4], "line 3: the file ends inside the record .* cut off"),
        (PLAIN.replace(" 7 0 /", " /"), "line 2: TGOV1 at bus 1: it has 5 values .* before T3"),
        (PLAIN.replace("0.02 /", "0.02"), "line 1: this runs into the TGOV1 of line 2"),
        ("two-area\n" + PLAIN, "line 1: this runs into the GENCLS of line 2"),
        (PLAIN.replace(".", ","), "line 2: TGOV1 at bus 1: .* decimal point"),
        (PLAIN.replace("/\n", "/ ", 1), "line 1: a second record follows the /"),
        (PLAIN.replace("6.5", "nan"), 'H is "nan", which is not a number'),
        (PLAIN.replace("6.5", "1e999"), "which is not a number"),
        (PLAIN.replace("6.5 0.02", "6.5,,"), "D is empty"),
        (PLAIN.replace("0.05", "0"), "line 2: TGOV1 at bus 1: R is 0, but must be above 0"),
        (PLAIN.replace(" 7 ", " -7 "), "T3 is -7, but must be 0 or more"),
        (PLAIN + line(1, "GAST"), "line 4: GAST at bus 1: its governor is the TGOV1 of line 2"),
        (PLAIN + line(1, "SEXS"), "a GENCLS can have no exciter"),
        (PLAIN + line(3, "SEXS"), "its generator has no machine record"),
        (line(3, "GENROU") + line(3, "IEEEST"), "its generator has no exciter record"),
        (line(3, "GENROU", Xl=0.3), "Xl is 0.3, but must be below"),
        (line(3, "GENROU") + line(3, "IEEEG1", JBUS=4), "cross-compound"),
        ("1.5 'GENCLS' 1 3 0 /", "a record starts with a bus number"),
    ],
)
def test_a_fault_names_its_place_and_cause(read, text, message):
    with pytest.raises(InputError, match=f"a.dyr.*{message}"):
        read(text)


def test_a_remote_signal_is_moved_only_when_asked(read):
    text = line(1, "GENROU") + line(1, "SEXS") + line(1, "IEEEST", IB=5)
    with pytest.raises(InputError, match="line 3: IEEEST at bus 1: it measures at bus 5"):
        read(text)
    assert "own terminals" in read(text, local_signals=True).notes[0]


def test_the_size_has_a_limit(read, monkeypatch):
    monkeypatch.setattr(dyr, "MAX_DYNAMICS_BYTES", 50)
    with pytest.raises(InputError, match="more than the limit of 50"):
        read(PLAIN)


def test_values_that_make_no_block_are_faults_of_their_record(tmp_path):
    text = line(1, "GENROU") + line(1, "EXST1", TB=0) + line(2, "GENSAL", S12=0.01)
    (tmp_path / "a.dyr").write_text(text)
    with pytest.raises(InputError) as caught:
        SmallSignalModel(with_dynamics(CASE, tmp_path / "a.dyr", {}))
    first, second = map(str, caught.value.faults)
    assert "line 2: EXST1 at bus 1: the EXST1 lead-lag has a lead of 1 s but no lag" in first
    assert "line 3: GENSAL at bus 2: the GENSAL saturation must rise" in second


def test_damaged_files_give_only_clear_errors(tmp_path):
    rng, path, read = random.Random(0), tmp_path / "a.dyr", 0
    pieces = [*"'\",/\n -.ED", "", "0", "-1", "1e300", "1e-300", "9" * 400, "²", "'GENROU'", "\0"]
    plants = [("GENROU", "SEXS", model) for model in TYPICAL if FORMATS[model].role in CONTROLS]
    plants += [("GENSAL", x) for x in TYPICAL if FORMATS[x].role == "exciter"]
    plants += [("REGCA1", "REECA1"), ("REGCA1", "REECB1", "REPCA1")]
    for _ in range(400):
        words = "".join(line(1, model) for model in rng.choice(plants)).split(" ")
        for _ in range(rng.randint(1, 3)):
            words[rng.randrange(len(words))] = rng.choice([rng.choice(pieces), "0", "0"])
        path.write_text(" ".join(words), encoding="utf-8")
        try:
            found = modes(CASE, dynamics=path, ignore_limits=True) if read < 60 else None
            SmallSignalModel(with_dynamics(CASE, path, {}))
        except InputError as error:
            assert all("a.dyr" in fault.file for fault in error.faults)
        else:
            assert found is None or found.table.notna().all(axis=None)
            read += 1
    assert read > 60
