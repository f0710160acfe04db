"""Notation as TeX, for LaTeX itself, for GitHub and for matplotlib; and the one place that escapes text for LaTeX."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from cmpc.dsl.diagnostics import printable
from cmpc.report.maths import notation as n
from cmpc.report.maths.notation import Maths
from cmpc.report.maths.symbols import GREEK

Dialect = Literal["latex", "github", "matplotlib"]


def _commands(names: str) -> dict[str, str]:
    """From pairs such as `×times`."""
    return {pair[0]: f"\\{pair[1:]}" for pair in names.split()}


_SIGNS = {
    **{letter: f"\\{name}" for name, letter in GREEK.items()},
    **_commands("×times ±pm ≈approx ≤leq ≥geq ≠neq ∈in →to ←leftarrow …ldots ∞infty ∂partial ·cdot µmu"),
    **_commands("∑sum ∫int ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ℛmathcal{R}"),
    "−": "-",
    "′": "'",
}
_SPELLED = _commands(
    r"\textbackslash ^textasciicircum ~textasciitilde |textbar <textless >textgreater `textasciigrave …ldots "
    "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi §S £pounds €texteuro °textdegree ¿textquestiondown ¡textexclamdown ©copyright"
)
_TEXT = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    **{char: rf"\ensuremath{{{command}}}" for char, command in _SIGNS.items()},
    **{char: f"{command}{{}}" for char, command in _SPELLED.items()},
    # After the end of a row, these would be read as its options.
    **{char: f"{{{char}}}" for char in "[]*"},
    **dict(zip('–—‘’“”"\xa0', ("--", "---", "`", "'", "``", "''", "''", "~"), strict=True)),
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)


def latex_text(text: str) -> str:
    """Plain ASCII that pdflatex sets as this text. What it has no glyph for appears as a code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(char: str) -> str:
    if char in _TEXT or char.isascii():
        return _TEXT.get(char, char)
    letter, *marks = list(unicodedata.normalize("NFKD", char))
    if letter.isascii() and letter.isalnum() and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            letter = f"\\{_ACCENTS[mark]}{{{letter}}}"
        if marks:
            return letter
    return f"{{[}}U+{ord(char):04X}{{]}}"


def tex(maths: Maths, dialect: Dialect = "latex") -> str:
    def inner(part: Maths) -> str:
        return tex(part, dialect)

    match maths:
        case n.Token():
            return _token(maths, dialect)
        case n.Row():
            return _spaced(maths, dialect)
        case n.Over():
            return rf"\frac{{{inner(maths.above)}}}{{{inner(maths.below)}}}"
        case n.Script():
            base = inner(maths.base)
            # Limits under a sum would make a diagram's label three lines high.
            if isinstance(maths.base, n.Row | n.Script) or (dialect == "matplotlib" and maths.base == n.SUM):
                base = r"\Sigma" if maths.base == n.SUM else f"{{{base}}}"
            scripts = (f"{mark}{{{inner(part)}}}" for mark, part in (("_", maths.below), ("^", maths.above)) if part)
            return base + "".join(scripts)
        case n.Fenced():
            opening, closing = (_SIGNS.get(side, side) for side in (maths.opening, maths.closing))
            if opening == "|" and dialect != "matplotlib":
                opening, closing = r"\lvert", r"\rvert"
            if n.is_tall(maths.body) and dialect != "matplotlib":
                opening, closing = rf"\left{opening}", rf"\right{closing}"
            return _glued([opening, inner(maths.body), closing])
        case n.Root():
            return rf"\sqrt{{{inner(maths.body)}}}"
    name = "cases" if maths.is_cases else "pmatrix"
    body = r" \\ ".join(
        " & ".join(f"{{{text}}}" if text[0] == "[" else text for text in map(inner, cells)) for cells in maths.rows
    )
    return rf"\begin{{{name}}} {body} \end{{{name}}}"


def _spaced(maths: n.Row, dialect: Dialect) -> str:
    texts = []
    for before, part in zip((None, *maths.parts), maths.parts, strict=False):
        text = tex(part, dialect)
        is_join = isinstance(part, n.Token) and part.style == "sign" and part.text in (*n.RELATIONS, *"+−×")
        texts.append(f" {text} " if is_join and before else text)
    return _glued(texts).strip()


def _glued(texts: Iterable[str]) -> str:
    whole = ""
    for text in texts:
        whole += f" {text}" if text[:1].isalnum() and re.search(r"\\[A-Za-z]+$", whole[-14:]) else text
    return whole


def _token(token: n.Token, dialect: Dialect) -> str:
    text = token.text
    if token.style == "gap":
        return r"\,"
    if token.style in ("letter", "sign", "digits"):
        return _SIGNS.get(text, text)
    family = {"code": "tt", "matrix": "bf"}.get(token.style, "rm")
    if text.isascii() and text.isalnum():
        return rf"\math{family}{{{text}}}"
    if dialect == "latex":
        return rf"\text{'tt' if family == 'tt' else ''}{{{latex_text(text)}}}"
    return rf"\math{family}{{{_glued(_in_maths(char, dialect) for char in printable(text))}}}"


def _in_maths(char: str, dialect: Dialect) -> str:
    """Neither MathJax nor matplotlib reads LaTeX's escapes in text, so such text is set as upright maths."""
    if char in "#$%&_{} ":
        return {"&": "&", "#": "#"}.get(char, f"\\{char}") if dialect == "matplotlib" and char != "#" else f"\\{char}"
    if char == "-":
        return r"\text{-}"
    return {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", "`": "‘", "'": "’", '"': "”"}.get(char, char)


def aligned(equations: Iterable[tuple[Maths, Maths]], room: float, dialect: Dialect = "latex") -> list[str]:
    """The lines of an `align`, with long right-hand sides carried over."""
    rows = []
    for left, right in equations:
        first, *rest = (tex(line, dialect) for line in n.lines(right, room))
        start = tex(left, dialect)
        rows.append(f"{f'{{{start}}}' if start.startswith('[') else start} &= {first}".strip())
        rows += [f"&{line}" if line.startswith("=") else rf"&\qquad {{}}{line}" for line in rest]
    return rows
