import codecs
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srgopt.formats.files import beside, read_text, safe_name, write_text
from tests.formats.fuzzing import quick
from tests.formats.samples import refusal, saved

TEXT = "name = Süd € Ø\nsecond line\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, end):
    assert read_text(saved(tmp_path, "a", TEXT.replace("\n", end).encode(encoding))) == TEXT


def test_one_stray_byte_does_not_spoil_the_rest(tmp_path):
    assert read_text(saved(tmp_path, "a", TEXT.encode() + b"\xe9")) == TEXT + "é"


def test_unreadable_files_are_refused_with_the_cause(tmp_path):
    assert "no such file" in refusal(read_text, tmp_path / "absent")
    assert "a folder" in refusal(read_text, tmp_path)
    assert "not a text file" in refusal(read_text, saved(tmp_path, "a", bytes(range(256))))
    assert "cut short" in refusal(read_text, saved(tmp_path, "a", codecs.BOM_UTF16_LE + b"a\0b"))
    assert "limit of 5" in refusal(read_text, saved(tmp_path, "a", TEXT), 5)


def test_writing_makes_folders_and_leaves_no_draft(tmp_path):
    target = tmp_path / "new" / "a.txt"
    write_text(target, "old")
    write_text(target, TEXT)
    assert target.read_bytes() == TEXT.encode()
    assert "is a file, not a folder" in refusal(write_text, target / "b", "x")
    assert "cannot be written" in refusal(write_text, target.parent, "x")
    assert sorted(tmp_path.rglob("*")) == [target.parent, target]


def test_a_path_written_on_windows_is_found(tmp_path):
    (tmp_path / "data").mkdir()
    case = saved(tmp_path / "data", "grid.m", "")
    assert beside(tmp_path / "s.toml", "data\\GRID.M").samefile(case)


@quick
@given(
    st.sets(st.text(max_size=300) | st.sampled_from(["a", "A", "..", "con", "a/b", "a_b", "a."]))
)
def test_safe_names_are_harmless_and_distinct(names):
    safe = [safe_name(name) for name in names]
    assert len({name.lower() for name in safe}) == len(names)
    assert all(re.fullmatch(r"\w[\w.+=~-]{0,79}", x) and x != "con" and x[-1] != "." for x in safe)
    assert safe_name("peak-2030") == "peak-2030"
