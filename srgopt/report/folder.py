"""Writes a report's files into a folder."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from srgopt.formats.files import read_json, write_bytes, write_text
from srgopt.report.document import Picture, Report, Row
from srgopt.system.errors import InputError

PAGE = "report.html"
TAIL_BYTES = 1_000_000
"""Of a larger JSON file only so much is read, for the list of files at its end."""
_ENCODER = json.JSONEncoder(allow_nan=False)
_OWN_NAME = re.compile(r"[\w-][\w.-]*\.(csv|png|html|m|lp|mps)")
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")


def write_report(
    report: Report, folder: Path, *, html: bool = True, also: Sequence[Path] = ()
) -> list[Path]:
    """Write each file whole, and return the paths, with `also`, which are written already.

    The JSON lists the files beside it, and the next result of its kind removes just those.
    """
    tables = {name: rows for name, rows in report.tables.items() if rows}
    names = list(tables)
    if html:
        names += [*(each.file for each in report.blocks(Picture) if each.file), PAGE]
    if report.json_name:
        beside = _names_in(folder, also)
        kept = beside + _names_in(folder, [Path(source) for source in report.inputs])
        _remove_earlier(folder / report.json_name, kept)
        pieces = _pieces(report.json | {"files": names + beside}, "")
        write_bytes(folder / report.json_name, map(str.encode, chain(pieces, "\n")))
        names.insert(0, report.json_name)
    for name, rows in tables.items():
        write_text(folder / name, csv_text(rows))
    if html:
        from srgopt.report.page import render

        page, pictures = render(report)
        for name, data in pictures.items():
            write_bytes(folder / name, data)
        write_text(folder / PAGE, page)
    return [*(folder / name for name in names), *also]


def _names_in(folder: Path, paths: Sequence[Path]) -> list[str]:
    return [path.name for path in paths if path.resolve().parent == folder.resolve()]


def _remove_earlier(index: Path, keep: Sequence[str]) -> None:
    earlier = None
    with suppress(InputError, OSError, ValueError):
        earlier = _last_key(index) or read_json(index)
    listed = earlier.get("files") if isinstance(earlier, dict) else None
    for name in listed if isinstance(listed, list) else ():
        if isinstance(name, str) and _OWN_NAME.fullmatch(name) and name not in keep:
            try:
                (index.parent / name).unlink(missing_ok=True)
            except OSError as error:
                cause = f"this file of an earlier result cannot be removed: {error.strerror}"
                raise InputError.at(index.parent / name, "", cause) from None


def _last_key(index: Path) -> object:
    """The list of files as a dictionary, from the end of a large file that was written here."""
    with index.open("rb") as stream:
        stream.seek(max(index.stat().st_size - TAIL_BYTES, 0))
        _, key, rest = stream.read().rpartition(b'\n "files": ')
    with suppress(ValueError):
        return json.loads(b"{" + key + rest)
    return None


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    return _strict(value.tolist()) if isinstance(value, np.ndarray | np.generic) else value


def _pieces(value: Any, indent: str) -> Iterator[str]:
    """Strict JSON, a line for each row, in small parts: a long horizon's is too large to hold."""
    inner, nested = indent + " ", Mapping | list | tuple | np.ndarray
    if len(indent) < 5:
        if isinstance(value, Mapping) and any(isinstance(x, nested) for x in value.values()):
            for place, (key, item) in enumerate(value.items()):
                yield f"{',' if place else '{'}\n{inner}{json.dumps(str(key))}: "
                yield from _pieces(item, inner)
            yield f"\n{indent}}}"
            return
        rows = isinstance(value, Sequence) and not isinstance(value, str)
        if rows and value and isinstance(value[0], Mapping | str):
            for place, item in enumerate(value):
                yield f"{',' if place else '['}\n{inner}"
                yield from _pieces(item, inner)
            yield f"\n{indent}]"
            return
    try:
        yield _ENCODER.encode(value)
    except (TypeError, ValueError):
        yield _ENCODER.encode(_strict(value))


def csv_text(rows: Sequence[Row]) -> str:
    """The rows under the keys of all of them. Text that looks like a formula gets an apostrophe."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(map(_cell, keys))
    writer.writerows([_cell(row.get(key)) for key in keys] for row in rows)
    text = stream.getvalue()
    # Without the mark, a spreadsheet takes UTF-8 for a legacy code page.
    return text if text.isascii() else "\ufeff" + text


def _cell(value: object) -> object:
    if isinstance(value, str):
        return "'" + value if _FORMULA.match(value) else value
    return _strict(value)
