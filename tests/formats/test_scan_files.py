"""The scan reader: every layout and convention gives the same admittance."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from srgopt.formats.tables.scans import read_scan, write_scan
from srgopt.formats.tables.sheets import read_table
from srgopt.system.errors import InputError
from srgopt.system.scans import ScanFormat
from tests.scanning import CONVERTER, GRID, PLAIN, line_impedance, needs_shared

HZ = np.arange(1, 13) * 1.25
Y = np.random.default_rng(0).normal(size=(12, 2, 2, 2)) @ [1, 1j]
NAMES = ("dd", "dq", "qd", "qq")
PAIRS = {
    "real-imaginary": (("Re", "Im"), lambda y: (y.real, y.imag)),
    "db-degree": (("dB", "deg"), lambda y: (20 * np.log10(abs(y)), np.angle(y, deg=True) - 360)),
    "magnitude-radian": (("abs", "rad"), lambda y: (abs(y), np.angle(y))),
}


def read(path, sheet=None, **keys):
    return read_scan(read_table(path), sheet, ScanFormat(**PLAIN | keys))


def saved(tmp_path, header, rows, delimiter=",", encoding="utf-8"):
    lines = [header, *(delimiter.join(map(str, row)) for row in rows)]
    (tmp_path / "scan.csv").write_text("\n".join(lines), encoding)
    return tmp_path / "scan.csv"


def complex_rows(values=Y, hz=HZ):
    return [[f, *row] for f, row in zip(hz.tolist(), values.reshape(-1, 4).tolist(), strict=True)]


def pair_rows(kind, hz=HZ):
    columns = np.stack(PAIRS[kind][1](Y.reshape(-1, 4)), axis=2).reshape(-1, 8)
    return np.column_stack([hz, columns]).tolist()


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    impedance=st.booleans(),
    lags=st.booleans(),
    out=st.booleans(),
    pairs=st.sampled_from([None, *PAIRS]),
    style=st.sampled_from(["({0}{1:+}j)", "{0}{1:+}i", "{0} + {1}j", "{0:.16E}{1:+.16E}J"]),
    order=st.permutations(range(4)),
    rows=st.permutations(range(12)),
    marks=st.sampled_from([",.", ";,", "\t,", "\t.", ";."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Prüfung 7\n\n", "# P = 1 MW, Q = 0, V = 1 pu\n"]),
)
def test_any_layout_gives_the_same_admittance(
    tmp_path_factory, impedance, lags, out, pairs, style, order, rows, marks, encoding, title
):
    flip = np.diag([1, -1 if lags else 1])
    values = flip @ (-Y if out else Y) @ flip
    values = (np.linalg.inv(values) if impedance else values).reshape(-1, 4)[:, order]
    titles = [f"{'Z' if impedance else 'Y'}{NAMES[k]}" for k in order]
    if pairs:
        titles = [f"{name} ({part})" for name in titles for part in PAIRS[pairs][0]]
        cells = [[x for y in row for x in PAIRS[pairs][1](y)] for row in values]
    else:
        cells = [[style.format(y.real, y.imag) for y in row] for row in values]
    body = [[str(x).replace(".", marks[1]) for x in (HZ[k], *cells[k])] for k in rows]
    header = title + marks[0].join(["f (Hz)", *titles])
    scan = read(
        saved(tmp_path_factory.mktemp("scan"), header, body, marks[0], encoding),
        quantity="impedance" if impedance else "admittance",
        q_axis="lags" if lags else "leads",
        current="out" if out else "into",
    )
    np.testing.assert_allclose(scan.hz, HZ)
    np.testing.assert_allclose(scan.admittance, Y, atol=1e-10)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.integers(0, 11),
    st.integers(0, 4),
    st.text('0123456789.,;+-eEij() \t"nafx', max_size=8),
)
def test_a_damaged_cell_is_refused_or_changes_only_its_row(tmp_path_factory, row, column, text):
    rows = complex_rows()
    rows[row][column] = text
    try:
        scan = read(saved(tmp_path_factory.mktemp("scan"), "f,Ydd,Ydq,Yqd,Yqq", rows))
    except InputError as error:
        assert "scan.csv" in str(error)
    else:
        others = np.arange(12) != row
        assert len(scan.hz) == 12 and np.isfinite(scan.admittance).all()
        np.testing.assert_array_equal(scan.admittance[np.isin(scan.hz, HZ[others])], Y[others])


def test_what_is_written_is_read(tmp_path):
    write_scan(tmp_path / "y.csv", HZ, Y)
    np.testing.assert_allclose(read(tmp_path / "y.csv").admittance, Y, atol=1e-8)


def test_numbered_impedances(tmp_path):
    header = "f,Zdut_dq_11,Zdut_dq_21,Zdut_dq_12,Zdut_dq_22"
    path = saved(tmp_path, header, complex_rows(np.linalg.inv(Y).swapaxes(1, 2)))
    np.testing.assert_allclose(read(path, quantity="impedance").admittance, Y)
    with pytest.raises(InputError, match='given as "admittance", but a title is "Zdut_dq_11"'):
        read(path)


@pytest.mark.parametrize(("title", "scale"), [("f (kHz)", 1e3), ("w (rad/s)", 0.5 / np.pi)])
def test_the_unit_of_frequency(tmp_path, title, scale):
    path = saved(tmp_path, f"{title},a,b,c,d", complex_rows())
    np.testing.assert_allclose(read(path).hz, HZ * scale)


@pytest.mark.parametrize(
    "headers",
    [
        [["500 kW"], ["Hz", *(f"Y{x} {part}" for x in NAMES for part in ("(dB)", "(°)"))]],
        [["", *(x for name in NAMES for x in (f"Y{name}", None))], ["Hz", *["dB", "deg"] * 4]],
        [["500 kW"], ["Frequency", *["Magnitude [dB]", "Phase [degrees]"] * 4]],
    ],
)
def test_a_workbook_with_a_sheet_for_each_point(tmp_path, headers):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for name, hz in (("0 kW", HZ), ("500 kW", 3 * HZ + 1e-13)):
        sheet = book.create_sheet(name)
        for row in headers + pair_rows("db-degree", hz):
            sheet.append(row)
    book.save(tmp_path / "scans.xlsx")
    scan = read(tmp_path / "scans.xlsx", "500 KW")
    np.testing.assert_allclose(scan.hz, 3 * HZ)
    np.testing.assert_allclose(scan.admittance, Y)
    with pytest.raises(InputError, match='several sheets hold scans; name one of "0 kW", "500 kW"'):
        read(tmp_path / "scans.xlsx")
    with pytest.raises(InputError, match='did you mean "500 kW"'):
        read(tmp_path / "scans.xlsx", "500kW")


def test_pairs_are_never_guessed(tmp_path):
    path = saved(tmp_path, "f" + ",magnitude,phase" * 4, pair_rows("db-degree"))
    with pytest.raises(InputError, match="set pairs to"):
        read(path)
    with pytest.raises(InputError, match="a magnitude is negative"):
        read(path, pairs="magnitude-degree")
    np.testing.assert_allclose(read(path, pairs="db-degree").admittance, Y)
    with pytest.raises(InputError, match="the header says otherwise"):
        read(saved(tmp_path, "f" + ",re,im" * 4, pair_rows("real-imaginary")), pairs="db-degree")


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (0, 0, "one", 'line 2, column "f": "one" is not a number'),
        (2, 0, "#N/A", 'line 4, column "f": "#N/A" is not a number'),
        (2, 1, "(1.5)", r'"\(1.5\)" is not a number'),
        (3, 0, -5, "line 5.*must be above 0"),
        (3, 0, 1.25, "line 5: the frequency 1.25 is also on line 2, with other values"),
        (3, 0, "5+1j", "must be a real number"),
        (4, 2, "nan", 'line 6, column "Ydq": "nan" is not a finite number'),
        (4, 2, "1e999j", "not a finite complex number"),
        (4, 2, "", "the cell is empty"),
        (4, 4, "1j,2j", "has 6 cells, not 5"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, row, column, value, message):
    rows = complex_rows()
    rows[row][column] = value
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, "f,Ydd,Ydq,Yqd,Yqq", rows))


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("f,Zdd,Zdq,Zdq,Zqq", complex_rows(), "do not name each of dd, dq, qd and qq once"),
        ("f,a,b,c,d", complex_rows()[:5], "needs 10 frequencies, but has 5"),
        ("f,a,b,c,d", complex_rows(Y.real), "no entry is complex"),
        ("f,a,b,c,d", complex_rows(np.ones_like(Y) * 1j), "line 2: this impedance is zero, sing"),
        ("f,a,b,c", [row[:4] for row in complex_rows()], "its rows have 4 cells"),
        ("f,a,b,c,d", [], "found no rows"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, header, rows, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, header, rows), quantity="impedance")


@needs_shared
def test_the_shared_grid_is_its_published_impedance():
    assert len(read(CONVERTER, q_axis="lags").hz) == 384
    scan = read(GRID, q_axis="lags")
    expected = line_impedance(24.08, 240.8, scan.hz[:50])
    np.testing.assert_allclose(np.linalg.inv(scan.admittance[:50]), expected, atol=0.3)
