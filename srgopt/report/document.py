"""A result as it is shown, apart from the medium. All text in here is plain, never markup."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, TypeVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image

Tone = Literal["plain", "good", "warn", "bad"]
Row = Mapping[str, Any]
Periods = Sequence[dict[str, Any]]


@dataclass(frozen=True)
class Text:
    """A paragraph. The terminal leaves out one that is `page_only`."""

    text: str
    tone: Tone = "plain"
    page_only: bool = False


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Fact:
    """A headline: a short value, and a few words that qualify it."""

    label: str
    value: str
    detail: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Facts:
    items: Sequence[Fact]


@dataclass(frozen=True)
class Column:
    """A key of a table's rows. `format` is for numbers, such as ".2f"; text has none."""

    key: str
    title: str
    format: str = ""
    page_only: bool = False

    def cell(self, row: Row) -> str:
        value = row.get(self.key)
        if value is None or value != value:
            return ""
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, str) or not self.format:
            return str(value)
        # Only floats have a negative zero to lose.
        sign = "+" if self.format.startswith("+") else ""
        exact = self.format.endswith("d")
        return format(value, self.format if exact else f"{sign}z{self.format.lstrip('+')}")


@dataclass(frozen=True)
class Table:
    """Rows under columns. A column with no value is left out. A row may have a "tone"."""

    columns: Sequence[Column]
    rows: Sequence[Row]
    title: str = ""
    folded: bool = False
    """On the page it opens on a click on its title, and the terminal leaves it out."""
    terminal_rows: int | None = None
    """The terminal shows no more than these, and says how many are left."""
    page_only: bool = False

    @property
    def filled(self) -> list[Column]:
        return [column for column in self.columns if any(map(column.cell, self.rows))]


@dataclass(frozen=True)
class Picture:
    """Panels for the page, each with a caption, drawn only when they are needed.

    `plots.panel` makes a figure of the right size. With `file`, they are also saved as one PNG.
    """

    draw: Callable[[], Iterable[tuple["Figure | Image", str]]]
    file: str = ""


Block = Text | Bullets | Facts | Table | Picture
Kind = TypeVar("Kind", bound=Block)


@dataclass
class Section:
    title: str
    blocks: list[Block]
    page_only: bool = False


@dataclass
class Report:
    """Everything about one result. To extend a plan's, call `plan.describe` and change it."""

    kind: str
    """What it is, such as "Plan"."""
    subject: str
    """The scenario's name."""
    sections: dict[str, Section] = field(default_factory=dict)
    """By key, in order. A section with no blocks is left out."""
    json_name: str = ""
    json: dict[str, Any] = field(default_factory=dict)
    """Written under `json_name`, if there is one. NaN and infinities become null."""
    tables: dict[str, Sequence[Row]] = field(default_factory=dict)
    """CSV files by name, such as "buses.csv". One with no rows is not written."""
    problem: str = ""
    """Why there is no result. Even `--quiet` prints it."""
    inputs: tuple[str, ...] = ()
    """Files that the result was made from. They are never removed as stale."""
    parts: Callable[[], Iterable[tuple[str, "Report"]]] = tuple
    """Makes the reports that `save` puts, without their pages, into folders of these names.
    A command writes each itself, as soon as it is ready."""

    def blocks(self, kind: type[Kind]) -> list[Kind]:
        """All blocks of one kind, in order."""
        return [x for each in self.sections.values() for x in each.blocks if isinstance(x, kind)]

    def insert(self, key: str, section: Section, *, after: str) -> None:
        """Put a section behind another one."""
        items = list(self.sections.items())
        items.insert(list(self.sections).index(after) + 1, (key, section))
        self.sections = dict(items)


def drawn_by(module: str, function: str, *arguments: object, file: str = "") -> Picture:
    """The Picture that a function in `plots` draws. matplotlib is not imported till then."""
    return Picture(partial(_drawn, module, function, *arguments), file)


def _drawn(module: str, function: str, *arguments: object) -> Any:
    return getattr(import_module(f"srgopt.report.plots.{module}"), function)(*arguments)


def paragraphs(text: str, tone: Tone = "plain") -> list[Block]:
    """One paragraph for each line of a message. Only the first has the tone."""
    lines = filter(None, text.split("\n"))
    return [Text(line, "plain" if place else tone) for place, line in enumerate(lines)]


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:g} {noun if count == 1 else plural or noun + 's'}"


def printable(text: str) -> str:
    """The text with control characters spelt out, so that a name cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\xa0" else ascii(c)[1:-1] for c in text)
