"""Mathematical notation as a tree, and where a line of it may break."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Style = Literal["letter", "matrix", "word", "code", "digits", "sign", "text", "gap"]
RELATIONS = frozenset("=≈<≤>≥≠∈→←")
_JOINS = frozenset("+−×±")


@dataclass(frozen=True)
class Token:
    """A `letter` is italic, a `word` upright, and `code` is a name exactly as it was typed.

    A `matrix` is bold, which keeps V apart from a compartment of that name.
    """

    style: Style
    text: str


@dataclass(frozen=True)
class Row:
    parts: tuple["Maths", ...]


@dataclass(frozen=True)
class Unbroken(Row):
    """A row that stays on one line."""


@dataclass(frozen=True)
class Over:
    above: "Maths"
    below: "Maths"


@dataclass(frozen=True)
class Script:
    base: "Maths"
    below: "Maths | None" = None
    above: "Maths | None" = None


@dataclass(frozen=True)
class Fenced:
    opening: str
    body: "Maths"
    closing: str


@dataclass(frozen=True)
class Root:
    body: "Maths"


@dataclass(frozen=True)
class Grid:
    """A matrix, or the branches of an `if`."""

    rows: tuple[tuple["Maths", ...], ...]
    is_cases: bool = False


Maths: TypeAlias = Token | Row | Over | Script | Fenced | Root | Grid
GAP = Token("gap", " ")
SUM, INTEGRAL = Token("sign", "∑"), Token("sign", "∫")
R0 = Script(Token("sign", "ℛ"), Token("digits", "0"))


def sign(text: str) -> Token:
    return Token("sign", text)


def words(text: str) -> Token:
    return Token("text", text)


def row(*parts: Maths | str) -> Maths:
    """A plain string is a sign."""
    flat = [inner for part in parts for inner in parts_of(sign(part) if isinstance(part, str) else part)]
    return flat[0] if len(flat) == 1 else Row(tuple(flat))


def parts_of(maths: Maths) -> tuple[Maths, ...]:
    return maths.parts if type(maths) is Row else (maths,)


def joined(items: list[Maths], between: Maths | str) -> Maths:
    return row(*(part for place, item in enumerate(items) for part in ((between, item) if place else (item,))))


def bracketed(body: Maths) -> Fenced:
    return Fenced("(", body, ")")


def is_tall(maths: Maths) -> bool:
    """Whether brackets around it have to stretch."""
    match maths:
        case Row():
            return any(map(is_tall, maths.parts))
        case Fenced(body=inner) | Root(body=inner) | Script(base=inner):
            return is_tall(inner)
    return not isinstance(maths, Token) or maths in (SUM, INTEGRAL)


def width(maths: Maths | None) -> float:
    """In ems, erring on the wide side."""
    match maths:
        case Token(style="sign", text=text):
            return 1.4 if text in RELATIONS or maths == SUM else 1.25 if text in _JOINS else 0.6
        case Token(style="letter" | "matrix", text=text):
            return 0.8 if text.isupper() or text in "mw" else 0.58
        case Token():
            return (
                0.2
                if maths == GAP
                else (0.53 if maths.style == "code" or maths.text.isupper() else 0.48) * len(maths.text)
            )
        case Row():
            return sum(map(width, maths.parts))
        case Over():
            return max(width(maths.above), width(maths.below)) + 0.3
        case Script():
            return width(maths.base) + 0.72 * max(width(maths.below), width(maths.above))
        case Fenced():
            return width(maths.body) + (1.6 if is_tall(maths.body) else 0.8)
        case Root():
            return width(maths.body) + 1
        case Grid():
            return 1 + sum(1 + max(map(width, column)) for column in zip(*maths.rows, strict=True))
    return 0


def pieces(maths: Maths, longest: float = 12) -> list[Maths]:
    """The stretches between which a line may break. Brackets hold together unless wider than `longest`."""

    def opened(part: Maths) -> list[Maths]:
        if isinstance(part, Fenced) and width(part) > longest and not is_tall(part):
            return [
                sign(part.opening),
                *(p for inner in parts_of(part.body) for p in opened(inner)),
                sign(part.closing),
            ]
        return [part]

    found: list[list[Maths]] = [[]]
    for part in (inner for outer in parts_of(maths) for inner in opened(outer)):
        last = found[-1][-1] if found[-1] else None
        follows_sign = last is None or (isinstance(last, Token) and last.text in (*RELATIONS, *_JOINS, "(", "[", ","))
        is_join = isinstance(part, Token) and part.style == "sign" and part.text in RELATIONS | _JOINS
        if (is_join and not follows_sign) or last == sign(","):
            found.append([])
        found[-1].append(part)
    return [row(*piece) for piece in found]


def lines(maths: Maths, room: float) -> list[Maths]:
    filled: list[Maths] = []
    for piece in pieces(maths, room * 0.6):
        if filled and width(filled[-1]) + width(piece) <= room:
            filled[-1] = row(filled[-1], piece)
        else:
            filled.append(piece)
    return filled
