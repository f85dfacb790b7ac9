"""The package's public names, and what it loads to show its help."""

import subprocess
import sys
from pathlib import Path

import pytest

import srgopt


def test_help_loads_no_heavy_library():
    code = "import sys; from srgopt.cli import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "srgopt.cli.plan" in loaded
    assert not {"numpy", "scipy", "pydantic", "pandas", "matplotlib", "rich"} & set(loaded)


def test_each_public_name_loads_and_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    for name in srgopt.__all__:
        assert callable(getattr(srgopt, name)), name
        assert f"`{name}" in manual, name
    with pytest.raises(AttributeError):
        srgopt.nothing  # noqa: B018
