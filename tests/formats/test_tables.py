import csv
import io
from datetime import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srgopt.formats.tables.numbers import parse_number
from srgopt.formats.tables.sheets import read_table
from tests.formats.fuzzing import finite, quick
from tests.formats.samples import refusal, saved


def numbers(tmp_path, text):
    (sheet,) = read_table(saved(tmp_path, "t.csv", text))
    return [sheet.number(row.cells[1]) for row in sheet.rows[1:]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\nx,1.234\n", [1.234]),
        ("a;b\nx;1,234\n", [1.234]),
        ("a;b\nx;1.234\ny;0.5\n", [1.234, 0.5]),
        ("a;b\nx;1.234\ny;0,5\n", [1234, 0.5]),
        ("a;b\nx;1.234,5\ny;\u22121\u00a0000\n", [1234.5, -1000]),
        ('a,b\nx,"1,234"\ny,2.5E-1\n', [1234, 0.25]),
        ("sep=|\na|b\nx| 3 \n", [3]),
        ("  a   b\n  x   1.5\n", [1.5]),
        (",,\n,a,b,,\n\n,x,2,,\n,,\n", [2]),
    ],
)
def test_numbers_are_read_as_the_file_means_them(tmp_path, text, expected):
    assert numbers(tmp_path, text) == expected


@pytest.mark.parametrize("text", ["a;b\nx;1.234\n", 'a,b\nx,"1,234"\n', "a;b\nx;1,234\ny;.5\nz;,5"])
def test_an_ambiguous_number_is_not_guessed(tmp_path, text):
    with pytest.raises(ValueError, match=r"ambiguous: it may be 1\.234 or 1234"):
        numbers(tmp_path, text)


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "1e999", "1_0", "1.2.3", "5 MW", "85%", "-", "1 2"]
)
def test_what_is_not_a_finite_number_is_refused(text):
    with pytest.raises(ValueError, match=r"number|too large"):
        parse_number(text)


def test_rows_keep_their_line_numbers(tmp_path):
    (sheet,) = read_table(saved(tmp_path, "t.csv", 'title\n\n"two\nlines",b\n1,2\n'))
    assert [row.line for row in sheet.rows] == [1, 3, 5]
    assert str(sheet.fault(sheet.rows[2], "bad", "b")).endswith('t.csv: line 5, column "b": bad')


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "first"
    book.active["B3"], book.active["C3"] = datetime(2024, 3, 1, 5, 59, 59, 999000), 1.234
    book.create_sheet("empty")
    book.create_sheet("second").append(["=1+1", True])
    book.save(tmp_path / "t.xlsx")
    first, second = read_table(tmp_path / "t.xlsx")
    assert first.rows == ((3, ("2024-03-01 06:00:00", 1.234)),)
    with pytest.raises(ValueError, match="has no saved value"):
        second.number(second.rows[0].cells[0])
    with pytest.raises(ValueError, match="not a number"):
        second.number(second.rows[0].cells[1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \n", "is empty"),
        (b"PK\x03\x04 cut", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "damaged or password-protected"),
        (b'a,b\n"x,1\ny,2\n', "line 2: this is not a table: a quotation mark"),
    ],
)
def test_broken_files(tmp_path, content, cause):
    assert cause in refusal(read_table, saved(tmp_path, "t.csv", content))


@quick
@given(
    st.lists(st.tuples(st.text('ab é,;"=', min_size=1).map("x{}x".format), finite), min_size=1),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Results, March\r\n\r\n"]),
)
def test_a_table_survives_any_dialect(tmp_path, rows, dialect, encoding, title):
    rows, (delimiter, mark), stream = [*rows, ("last", 0.5)], dialect, io.StringIO()
    written = [("name", "value"), *((name, repr(x).replace(".", mark)) for name, x in rows)]
    csv.writer(stream, delimiter=delimiter).writerows(written)
    (sheet,) = read_table(saved(tmp_path, "t.csv", (title + stream.getvalue()).encode(encoding)))
    assert [(row.cells[0], sheet.number(row.cells[1])) for row in sheet.rows[-len(rows) :]] == rows
