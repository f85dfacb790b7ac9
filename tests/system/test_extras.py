"""Without its extra, a feature says how to install it."""

import sys
import tomllib
from pathlib import Path

import pytest

import srgopt
from srgopt.studies.batch.cluster import Cluster
from tests.builders import make_scenario
from tests.formats.samples import refusal, saved

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
FEATURES = [
    ("formats", "pandapower", lambda at: srgopt.load_scenario(saved(at, "n.json", '{"bus": 1}'))),
    ("scip", "pyscipopt", lambda at: srgopt.plan(make_scenario(), mip_solver="scip")),
    ("cluster", "distributed", lambda at: Cluster("", None)),
]


@pytest.mark.parametrize(("extra", "module", "use"), FEATURES, ids=[x[0] for x in FEATURES])
def test_the_command_names_the_libraries_and_not_srgopt(extra, module, use, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    message, _, command = refusal(use, tmp_path).partition(" -m pip install ")
    assert f'needs the "{extra}" extra' in message
    assert "srgopt" not in command
    for library in PROJECT["project"]["optional-dependencies"][extra]:
        assert f'"{library.partition(">")[0]}' in command
