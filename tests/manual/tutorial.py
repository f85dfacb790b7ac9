"""Follows the tutorial as a reader does. `python -m tests.manual.tutorial` redraws its pictures."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.manual.pages import ROOT, blocks

NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")
# The search is local, so its last digits differ between machines.
RELATIVE_TOLERANCE = 0.03
PICTURES = {"step/traces.png": "traces", "certified/regions.png": "regions"}


def follow(folder):
    """Run each command in `folder`, and check its exit code and the output that the page quotes."""
    shutil.copy(ROOT / "examples/tutorial/valley.m", folder)
    printed = ""
    for language, text in blocks(ROOT / "docs/tutorial.md"):
        if language == "toml":
            with (folder / "valley.toml").open("a", encoding="utf-8") as scenario:
                scenario.write("\n" + text)
        elif language == "csv":
            (folder / "now.csv").write_text(text, encoding="utf-8")
        elif language == "sh":
            printed = "".join(_run(line, folder) for line in text.splitlines())
        elif language == "console":
            for line in text.splitlines():
                _assert_quoted(line, printed)


def _run(line, folder):
    stated = re.search(r"# exit code (\d)", line)
    done = subprocess.run(
        [sys.executable, "-m", *shlex.split(line, comments=True)],
        cwd=folder,
        env=os.environ | {"PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == (int(stated[1]) if stated else 0), line + done.stdout + done.stderr
    return done.stdout


def _assert_quoted(line, printed):
    words = map(re.escape, NUMBER.split(" ".join(line.split())))
    found = re.search(f"({NUMBER.pattern})".join(words), " ".join(printed.split()))
    assert found, f"{line!r} is not in:\n{printed}"
    ours, quoted = (
        [float(x.replace(",", "")) for x in xs] for xs in (found.groups(), NUMBER.findall(line))
    )
    assert ours == pytest.approx(quoted, rel=RELATIVE_TOLERANCE), found[0]


def _redraw(folder):
    from PIL import Image

    follow(folder)
    browser = ["chromium", "--headless", "--hide-scrollbars", "--disable-background-networking"]
    browser += ["--no-sandbox"] if os.geteuid() == 0 else []
    browser += [f"--user-data-dir={folder / 'browser'}", "--window-size=1100,900"]
    page = (folder / "certified/report.html").as_uri()
    subprocess.run([*browser, f"--screenshot={folder / 'report.png'}", page], check=True)
    for source, name in (PICTURES | {"report.png": "report"}).items():
        Image.open(folder / source).save(ROOT / f"docs/pictures/tutorial-{name}.png", optimize=True)
    # The README shows one plant of the headline scenario: the last of four panels.
    _run("srgopt plan ieee14-forecast --out headline", folder)
    sheet = Image.open(folder / "headline/regions.png")
    panel = sheet.crop((sheet.width // 2, sheet.height // 2, *sheet.size))
    panel.save(ROOT / "docs/pictures/region.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        _redraw(Path(scratch))
