"""What a command leaves out or does aside for speed, none of which may change its results."""

import os
import subprocess
import sys

import pytest

HEAVY = {"cvxpy", "pyomo", "pandas", "scipy.optimize", "scipy.spatial"}
SECOND_CORE = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


def python(script, folder):
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)


def test_a_plan_with_its_report_imports_no_library_that_it_does_not_need(tmp_path):
    script = f"""
import sys
from srgopt.cli import main
assert main(["plan", "ieee14-mixed", "--out", ".", "--quiet"]) == 0
assert not (loaded := {HEAVY} & set(sys.modules)), loaded
assert ("matplotlib" not in sys.modules) == {SECOND_CORE}
solver = sys.modules["pounce._pounce"]
import pounce
assert pounce.Problem is solver.Problem
"""
    python(script, tmp_path)
    assert (tmp_path / "regions.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not SECOND_CORE, reason="pictures are drawn aside only with a second core")
def test_pictures_are_the_same_wherever_they_are_drawn(tmp_path):
    script = """
import sys
import srgopt
from srgopt.report import describe, drawing
from srgopt.report.document import Picture
picture = describe(srgopt.plan("ieee14-gfl", "none")).sections["network"].blocks[1]
drawing.prepare()
aside = drawing.draw([picture, picture])
assert list(map(len, aside[0])) == [2, 2] and "matplotlib" not in sys.modules
drawing.prepare()
assert drawing.draw([picture, Picture(lambda: picture.draw())]) == aside
assert "matplotlib" in sys.modules
"""
    python(script, tmp_path)
