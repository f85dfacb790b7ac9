"""The manual's links lead somewhere, and it shows only the public API."""

import ast
import re
from pathlib import Path

import pytest

import srgopt
from srgopt import srg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


@each_page
def test_python_examples_use_only_public_names(page):
    public = {"srgopt": {*srgopt.__all__, "srg"}, "srg": set(srg.__all__)}
    blocks = FENCED.findall(page.read_text(encoding="utf-8"))
    for node in ast.walk(ast.parse("\n".join(code for kind, code in blocks if kind == "python"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("srgopt"):
            allowed = public.get(node.module.removeprefix("srgopt."), set())
            assert {alias.name for alias in node.names} <= allowed, node.module
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in public:
            assert node.attr in public[node.value.id]
