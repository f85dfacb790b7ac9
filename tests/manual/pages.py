"""The manual's pages, and their blocks of code."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page, language=None):
    """The page's (language, text) pairs in order, or the texts in one language."""
    found = FENCED.findall(page.read_text(encoding="utf-8"))
    return found if language is None else [text for kind, text in found if kind == language]
