"""What a page is made of, whatever its format. Every plain string is text, and is escaped on the way out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from cmpc.report.maths.derived import Equation
from cmpc.report.maths.notation import Maths


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Strong:
    text: str


@dataclass(frozen=True)
class Link:
    """To a file beside the page."""

    text: str
    file: str


Inline: TypeAlias = str | Code | Strong | Link | Maths
Phrase: TypeAlias = Sequence[Inline]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    phrase: Phrase


@dataclass(frozen=True)
class Omission(Paragraph):
    """Says, in text and code alone, what the page leaves out."""

    def __str__(self) -> str:
        return "".join(part if isinstance(part, str) else f"'{getattr(part, 'text', '')}'" for part in self.phrase)


@dataclass(frozen=True)
class Display:
    equations: Sequence[Equation]


@dataclass(frozen=True)
class Table:
    header: Sequence[Phrase]
    rows: Sequence[Sequence[Phrase]]


@dataclass(frozen=True)
class Picture:
    """`file` is a safe name for its `content`, an SVG or a PDF."""

    file: str
    content: bytes
    caption: Phrase
    summary: str


Block: TypeAlias = Heading | Paragraph | Display | Table | Picture


@dataclass(frozen=True)
class Page:
    title: str
    blocks: Sequence[Block]


def say(*phrase: Inline) -> Paragraph:
    return Paragraph(phrase)


def left_out(*phrase: str | Code) -> Omission:
    return Omission(phrase)


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith((".", "?")))


def listed(items: Iterable[Inline], between: str = ", ") -> list[Inline]:
    return [part for place, item in enumerate(items) for part in ((between, item) if place else (item,))]


def table(header: Sequence[Inline], rows: Iterable[Sequence[Inline | list[Inline]]], most: int = 300) -> list[Block]:
    """Columns with nothing in them are left out, and so is a table with no rows."""
    cells = [list(map(_phrase, row)) for row in rows]
    kept = [column for column in range(len(header)) if any(row[column] for row in cells)]
    shown = Table([[header[column]] for column in kept], [[row[column] for column in kept] for row in cells[:most]])
    return [shown, *[left_out(f"{len(cells) - most:,} more rows are left out.")] * (len(cells) > most)] if cells else []


def _phrase(cell: Inline | list[Inline]) -> Phrase:
    return [part for part in (cell if isinstance(cell, list) else [cell]) if part]


def display(equations: Sequence[Equation], where: Sequence[Equation] = (), most: int = 200) -> list[Block]:
    blocks: list[Block] = []
    for lead, group in ((None, equations), (say("where"), where)):
        blocks += filter(None, (lead, Display(group[:most]))) if group else []
        blocks += [left_out(f"{len(group) - most:,} more lines are left out.")] * (len(group) > most)
    return blocks
