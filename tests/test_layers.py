"""A package imports only those above it."""

import re
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "srgopt"
LAYERS = (
    "system formats geometry srg powerflow dynamics certification dispatch search studies "
    "report cli"
)


@pytest.mark.parametrize("package", sorted(x.parent.name for x in SOURCE.glob("*/__init__.py")))
def test_no_import_from_below(package):
    below = LAYERS.split()[LAYERS.split().index(package) + 1 :]
    for path in (SOURCE / package).rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        imported = re.findall(r"^\s*(?:from|import) srgopt(?:\.| import )(\w+)", text, re.MULTILINE)
        assert not set(imported) & set(below), path
