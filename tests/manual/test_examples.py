"""Every script in examples/ runs in its short form. A name that starts with _ is no script."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import srgopt

FOLDER = Path(__file__).parents[2] / "examples"
SCRIPTS = sorted(FOLDER.glob("[!_]*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_the_example_runs_and_writes_only_where_it_is_told(script, tmp_path):
    out = tmp_path / "results"
    done = subprocess.run(
        [sys.executable, str(script), "--quick", "--out", str(out)],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip() or any(out.iterdir())
    assert set(tmp_path.iterdir()) <= {out}


@pytest.mark.parametrize("script", sorted(FOLDER.rglob("*.py")), ids=lambda path: path.stem)
def test_the_example_imports_only_public_names(script):
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for top, *inner in ((prefix + alias.name).split(".") for alias in node.names):
                assert top != "srgopt" or not inner or inner[0] in (*srgopt.__all__, "srg"), inner
