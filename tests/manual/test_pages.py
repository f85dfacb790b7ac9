"""The manual's links lead somewhere, it shows only the public API, and its examples run."""

import ast
import re
import tomllib

import numpy as np
import pytest

import srgopt
from srgopt import srg
from srgopt.formats.tables.scans import write_scan
from tests import scanning
from tests.manual import tutorial
from tests.manual.pages import FENCED, PAGES, ROOT, blocks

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
    for node in ast.walk(ast.parse("\n".join(blocks(page, "python")))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("srgopt"):
            allowed = public.get(node.module.removeprefix("srgopt."), set())
            assert {alias.name for alias in node.names} <= allowed, node.module
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in public:
            assert node.attr in public[node.value.id]


@each_page
def test_scenario_examples_are_toml(page):
    assert all(tomllib.loads(text) for text in blocks(page, "toml"))


def write_readers_files(folder):
    """The files that the examples take a reader to have."""
    (folder / "now.csv").write_text(blocks(ROOT / "docs/check.md", "csv")[0], encoding="utf-8")
    case = (ROOT / "examples/tutorial/valley.m").as_posix()
    plants = blocks(ROOT / "docs/tutorial.md", "toml")[0]
    study = f'[network]\ncase = "{case}"\nfrequency_hz = 50\n{plants}'
    (folder / "study.toml").write_text(study, encoding="utf-8")
    hz, q_lags = np.geomspace(0.5, 2500, 400), np.array([[1, -1], [-1, 1]])
    converter = scanning.built_in().admittance([0.5, 0, 1], 2j * np.pi * hz)[0]
    write_scan(folder / "converter.txt", hz, converter * q_lags)
    grid = np.linalg.inv(scanning.line_impedance(0.02, 0.1, hz))
    write_scan(folder / "grid.txt", hz, grid * q_lags)


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python")], ids=lambda x: x.name)
def test_python_examples_run_and_find_a_result(page, tmp_path, monkeypatch):
    write_readers_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "example"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), names)
        assert all(x.status == "solved" for x in names.values() if isinstance(x, srgopt.Plan))


def test_the_tutorial_gives_what_it_says(tmp_path):
    tutorial.follow(tmp_path)
    assert all((tmp_path / name).exists() for name in tutorial.PICTURES)
