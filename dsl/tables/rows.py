"""The rows of a table, and the words for what is wrong with them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

GAPS = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "null", "none", "-", "–", "—", ".", "..", "?", "x"})
# Takes a message, in words that follow the file's name, and a hint.
Warn = Callable[[str, str], None]


class BadTable(Exception):
    """The message says what is wrong, in words that follow the file's name."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.hint = hint


@dataclass(frozen=True)
class Row:
    """`numbers` holds None for each cell that is not a number. The file's line lacked the last `unwritten` cells."""

    line: int
    cells: tuple[str, ...]
    numbers: tuple[float | None, ...]
    unwritten: int = 0
    starts_quoted: bool = False

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def reach(self) -> int:
        return max((column + 1 for column, cell in enumerate(self.cells) if cell), default=0)

    @property
    def has_numbers(self) -> bool:
        return any(number is not None for number in self.numbers)

    def picked(self, columns: Sequence[int]) -> "Row":
        cells, numbers = (tuple(part[column] for column in columns) for part in (self.cells, self.numbers))
        return replace(self, cells=cells, numbers=numbers)  # type: ignore[arg-type]

    def is_gap(self, column: int) -> bool:
        return self.cells[column].casefold() in GAPS

    def number(self, column: int) -> float:
        number = self.numbers[column]
        if number is None:
            found = f"'{self.cells[column][:40]}'" if self.cells[column] else "an empty cell"
            raise BadTable(f"has {found} on line {self.line}, column {column + 1}, where a number belongs")
        return number

    def require_numbers(self, first_column: int) -> list[float]:
        return [self.number(column) for column in range(first_column, len(self.cells))]


def listed(items: Iterable[str], most: int = 6) -> str:
    every = [item[:60] for item in items]
    return ", ".join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def line_span(rows: Sequence[Row]) -> str:
    first, last = min(row.line for row in rows), max(row.line for row in rows)
    return f"line {first}" if first == last else f"lines {first} to {last}"


def flag(name: str, value: str) -> str:
    """An option as a shell takes it."""
    is_plain = re.fullmatch(r"[\w=,./:+-]+", value)
    return f"--{name} {value}" if is_plain else f'--{name} "{value}"'


def as_keywords(hint: str) -> str:
    """A hint with its options as a model file spells them."""
    option = r'--(sheet|where|time|weeks|origin|column|percent) (?:"([^"]*)"|(\S*[^\s,;.]))'
    return re.sub(option, lambda found: f'{found[1]} = "{found[2] or found[3]}"', hint)
