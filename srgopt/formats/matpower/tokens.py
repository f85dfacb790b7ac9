"""The tokens of a MATLAB file, with a fast path for plain tables of numbers."""

import re
from typing import NamedTuple

import numpy as np

from srgopt.system.arrays import Floats

_TOKEN = re.compile(
    r"""(?P<gap>(?:[^\S\n]+|[%\#][^\n]*|\.\.\.[^\n]*\n?)*+)
    (?: (?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<symbol>\.[*/^']|[=~<>]=|&&|\|\||.|\n)
      | (?P<eof>\Z) )""",
    re.VERBOSE,
)
_PLAIN_TABLE = re.compile(r"(?:[-+.0-9eE \t\n;,]++|[Ii]nf|NaN|nan|%[^\n]*+)*+(?=\])")
_CELL = re.compile(r"""(?:[^{}'"%]++|'[^'\n]*+'|"[^"\n]*+"|%[^\n]*+)*+(?=\})""")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


class NotUnderstoodError(Exception):
    """The text is outside the part of MATLAB that is read."""


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int
    spaced: bool
    """Whether white space comes before it, which separates the entries of a matrix."""


class Tokens:
    """A cursor over the text. `current` is the next token to be used."""

    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text)
        self.current = self._read(0)

    def _read(self, position: int) -> Token:
        found = _TOKEN.match(self.text, position)
        assert found is not None and found.lastgroup is not None
        kind = found.lastgroup
        return Token(kind, found[kind], found.start(kind), found.end(), bool(found["gap"]))

    @property
    def following(self) -> Token:
        return self._read(self.current.end)

    @property
    def line(self) -> int:
        return self.text.count("\n", 0, self.current.start) + 1

    def take(self) -> Token:
        token, self.current = self.current, self.following
        return token

    def accept(self, *texts: str) -> bool:
        """Move past the current token if it is one of these."""
        found = self.current.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f'"{text}"')

    def name(self) -> str:
        if self.current.kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> NotUnderstoodError:
        ends = {"": "the end of the file", "\n": "the end of the line"}
        found = ends.get(self.current.text, f'"{self.current.text[:40]}"')
        return NotUnderstoodError(f"expected {wanted}, but found {found}")

    def plain_table(self) -> Floats | None:
        """At `[`, take the whole matrix if it is a rectangle of plain numbers."""
        found = _PLAIN_TABLE.match(self.text, self.current.end)
        if found is None:
            return None
        body = re.sub(r"%[^\n]*", "", found[0])
        if "," in body and re.search(r"(^|[,;\n])[ \t]*,", body):
            return None
        lines = body.replace(",", " ").replace(";", "\n").split("\n")
        rows = [line for line in lines if line.strip()]
        try:
            table = np.loadtxt(rows, ndmin=2) if rows else np.zeros((0, 0))
        except ValueError:
            return None
        self.current = self._read(found.end() + 1)
        return table

    def skip_cell(self) -> None:
        """At `{`, move past the cell array. Case files keep only labels in them."""
        found = _CELL.match(self.text, self.current.end)
        if found is None:
            raise NotUnderstoodError("this cell array is nested, or is never closed")
        self.current = self._read(found.end() + 1)


def _without_block_comments(text: str) -> str:
    """The text with each `%{ ... %}` block blanked, so that line numbers stay."""
    if "%{" not in text and "#{" not in text:
        return text
    parts, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                parts.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                parts.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    return "".join(parts) + ("" if depth else text[start:])
