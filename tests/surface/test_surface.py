"""A program written against release 0.1.0 keeps working. Anything may be added, and nothing go."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.surface import record

RELEASE = json.loads((Path(__file__).parent / "0.1.0.json").read_text(encoding="utf-8"))


def lost(recorded, present):
    """By key, the recorded items that are gone."""
    gone = {key: set(items) - set(present.get(key, ())) for key, items in recorded.items()}
    return {key: items for key, items in gone.items() if items}


def broken_calls(old, new):
    """The parameters by which a call that suits the first signature may not suit the second."""
    now, broken = {name: (k, *rest) for k, (name, *rest) in enumerate(new)}, []
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(name, (None, "", None))
        by_name = kind == "KEYWORD_ONLY" and "KEYWORD" in new_kind
        in_place = (place, kind) == (new_place, new_kind)
        if not (by_name or in_place) or default not in (None, new_default):
            broken.append(name)
    return broken + [
        x for x, (_, kind, default) in now.items() if not default and "VAR" not in kind
    ]


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, c=2, *, d=0, k=3: 0, []),
        (lambda a, b=1, k=3: 0, []),
        (lambda a, c=2, b=1, *, k=3: 0, ["b"]),
        (lambda a, b=2, *, k=3: 0, ["b"]),
        (lambda a, b=1: 0, ["k"]),
        (lambda a, b=1, *, k=3, needed: 0, ["needed"]),
    ],
)
def test_only_additions_to_a_signature_pass(new, broken):
    old = record.parameters(lambda a, b=1, *, k=3: 0)
    assert broken_calls(old, record.parameters(new)) == broken


def test_every_name_imports_and_takes_the_same_calls():
    broken = {}
    for name, old in RELEASE["calls"].items():
        found = record.resolve(name)
        broken[name] = old and broken_calls(old, record.parameters(found))
    assert not {name: parameters for name, parameters in broken.items() if parameters}


def test_every_flag_means_what_it_did():
    flags = record.flags()
    for flag, old in RELEASE["flags"].items():
        new = flags.pop(flag)
        assert (new["default"], new["values"]) == (old["default"], old["values"]), flag
        assert new["required"] <= old["required"], flag
        assert set(old["choices"]) <= set(new["choices"]) or not new["choices"], flag
    commands = {flag.split(" ")[0] for flag in RELEASE["flags"]}
    assert not [x for x, new in flags.items() if new["required"] and x.split(" ")[0] in commands]


def test_commands_exit_as_they_did_and_write_the_same_files(tmp_path):
    assert not lost(RELEASE["exit_codes"], record.exit_codes(tmp_path))


def test_results_keep_their_attributes_columns_and_keys(tmp_path):
    results, present = record.results(tmp_path), {}
    for path in RELEASE["attributes"]:
        value = record.reach(results, path)
        present[path] = map(str, value.columns) if isinstance(value, pd.DataFrame) else dir(value)
    assert not lost(RELEASE["attributes"], present)
    assert not lost(RELEASE["files"], record.files(results, tmp_path))
