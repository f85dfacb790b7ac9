"""A report as a summary for the terminal."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from rich import table as rich_table
from rich import text as rich_text
from rich.console import Console, Group, RenderableType

from srgopt.report.document import Block, Bullets, Facts, Report, Table, Text, printable

STYLES = {"plain": "", "good": "green", "warn": "yellow", "bad": "red"}
WIDEST = 110


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader such as `head` has seen enough. That must not change the exit code."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_report(report: Report, files: Sequence[Path] = ()) -> None:
    """Print all but the pictures and what is for the page only, and say where the files are."""
    console = _Console(markup=False, highlight=False, emoji=False)
    console.width = min(console.width, WIDEST)
    console.print(_text(f"{report.kind}: {report.subject}", "bold"))
    for place, section in enumerate(report.sections.values()):
        blocks = [] if section.page_only else section.blocks
        for rank, parts in enumerate(filter(None, (list(_parts(block)) for block in blocks))):
            console.print()
            if place and not rank:
                console.print(_text(section.title, "bold"))
            _indented(console, parts)
    for folder in dict.fromkeys(path.parent for path in files):
        console.print()
        console.print(_text(f"Files in {folder}", "bold"), soft_wrap=True)
        _indented(console, [_text(", ".join(x.name for x in files if x.parent == folder))])


def _indented(console: Console, parts: Sequence[RenderableType]) -> None:
    """Print with a margin on the left, and with no padding on the right."""
    options = console.options.update_width(max(console.width - 2, 1))
    for line in console.render_lines(Group(*parts), options, pad=False):
        text = rich_text.Text.assemble("  ", *((part.text, part.style or "") for part in line))
        text.rstrip()
        console.print(text, soft_wrap=True)


def _text(text: str, style: str = "") -> rich_text.Text:
    return rich_text.Text(printable(text), style, overflow="fold")


def _parts(block: Block) -> Iterator[RenderableType]:
    if isinstance(block, Text) and not block.page_only:
        yield _text(block.text, STYLES[block.tone])
    elif isinstance(block, Bullets) and block.items:
        grid = rich_table.Table.grid(padding=(0, 1))
        for item in block.items:
            grid.add_row("-", _text(item))
        yield grid
    elif isinstance(block, Facts):
        grid = rich_table.Table.grid(rich_table.Column(no_wrap=True), padding=(0, 2))
        for fact in block.items:
            value = _text(fact.value, f"bold {STYLES[fact.tone]}")
            detail = _text(f" ({fact.detail})" if fact.detail else "")
            grid.add_row(_text(fact.label), rich_text.Text.assemble(value, detail, overflow="fold"))
        yield grid
    elif isinstance(block, Table) and block.rows and not (block.folded or block.page_only):
        yield from _table(block)


def _table(block: Table) -> Iterator[RenderableType]:
    columns = [column for column in block.filled if not column.page_only]
    rows = block.rows[: block.terminal_rows]
    table = rich_table.Table(box=None, padding=(0, 2, 0, 0), pad_edge=False, header_style="dim")
    for column in columns:
        # In a narrow terminal the widest columns fold, and nothing is cut off.
        side: Literal["left", "right"] = "right" if column.format else "left"
        table.add_column(_text(column.title), justify=side, overflow="fold")
    for row in rows:
        cells = (_text(column.cell(row)) for column in columns)
        table.add_row(*cells, style=STYLES[row.get("tone", "plain")])
    if block.title:
        yield _text(block.title, "italic")
    yield table
    if len(rows) < len(block.rows):
        yield _text(f"... and {len(block.rows) - len(rows)} more, in the files", "dim")
