"""Sphinx's settings for the manual."""

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

project = "srgopt"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_title = "srgopt"
html_show_copyright = False

myst_heading_anchors = 4  # The same anchors as a forge makes, so that one link serves both.
highlight_language = "text"
default_role = "code"  # Docstrings put names in single backticks.
autodoc_member_order = "bysource"
autodoc_typehints = "description"
python_use_unqualified_type_names = True


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-docstring", _keep_bars)


def _keep_bars(
    app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """In a docstring |x| is a modulus, and not reStructuredText's substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]
