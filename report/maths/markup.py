"""Notation as MathML, and as text with at most the simple tags that Graphviz and Mermaid read."""

import html
import unicodedata
from collections.abc import Callable

from cmpc.dsl.diagnostics import printable
from cmpc.report.maths import notation as n
from cmpc.report.maths.notation import Maths

_SPACED = frozenset(map(n.sign, [*n.RELATIONS, *"+−×"]))
_BEFORE_A_PREFIX = frozenset(map(n.sign, [*n.RELATIONS, *"(,"]))
_ELEMENTS = {"letter": "mi", "digits": "mn", "sign": "mo", "text": "mtext"}


def escaped(text: str) -> str:
    """Text for HTML and XML."""
    return html.escape(printable(text).replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd"))


def mathml(maths: Maths, is_display: bool = False, continues: bool = False) -> str:
    """A formula that `continues` another reads its first sign as joining the two."""
    attributes = ' displaystyle="true"' * is_display
    return f"<math{attributes}>{'<mi></mi>' * continues}{_elements(n.parts_of(maths))}</math>"


def _elements(parts: tuple[Maths, ...]) -> str:
    return "".join(
        '<mo form="prefix">−</mo>' if part == n.sign("−") and before in _BEFORE_A_PREFIX else _element(part)
        for before, part in zip((None, *parts), parts, strict=False)
    )


def _element(maths: Maths) -> str:
    match maths:
        case n.Token():
            return _token(maths)
        case n.Row():
            return f"<mrow>{_elements(maths.parts)}</mrow>"
        case n.Over():
            return f"<mfrac>{_element(maths.above)}{_element(maths.below)}</mfrac>"
        case n.Script():
            tag = "msubsup" if maths.below and maths.above else "msub" if maths.below else "msup"
            tag = "munder" if maths.base == n.SUM else tag
            return (
                f"<{tag}>{''.join(_element(part) for part in (maths.base, maths.below, maths.above) if part)}</{tag}>"
            )
        case n.Fenced():
            stretchy = str(n.is_tall(maths.body)).lower()
            opening, closing = (f'<mo stretchy="{stretchy}">{side}</mo>' for side in (maths.opening, maths.closing))
            return f"<mrow>{opening}{_element(maths.body)}{closing}</mrow>"
        case n.Root():
            return f"<msqrt>{_element(maths.body)}</msqrt>"
    rows = "".join(f"<mtr>{''.join(f'<mtd>{_element(cell)}</mtd>' for cell in cells)}</mtr>" for cells in maths.rows)
    if maths.is_cases:
        return f'<mrow><mo>{{</mo><mtable class="cases">{rows}</mtable></mrow>'
    return f"<mrow><mo>(</mo><mtable>{rows}</mtable><mo>)</mo></mrow>"


def _token(token: n.Token) -> str:
    text = escaped(token.text).replace(" ", "\xa0")
    if token.style == "gap":
        return '<mspace width="0.17em"></mspace>'
    if token.style == "matrix":
        return f"<mi>{unicodedata.lookup(f'MATHEMATICAL BOLD CAPITAL {text}')}</mi>"
    if token.style == "code":
        return f'<mtext class="code">{text}</mtext>'
    if token.style == "word" or token.text in "ℛ∞∂ΓΔΘΛΞΠΣΥΦΨΩ":
        return f'<mi mathvariant="normal">{text}</mi>'
    if token.text == "′":
        return '<mo lspace="0" rspace="0">′</mo>'
    if token.style == "sign" and token.text in "/()[]|⌊⌋⌈⌉":
        return f'<mo stretchy="false" lspace="0" rspace="0">{text}</mo>'
    return f"<{_ELEMENTS[token.style]}>{text}</{_ELEMENTS[token.style]}>"


def tagged(maths: Maths, escape: Callable[[str], str] = escaped) -> str:
    """With <i>, <sub> and <sup>."""
    return _linear(maths, escape, lambda tag, text: text if tag == "code" else f"<{tag}>{text}</{tag}>")


def plain(maths: Maths) -> str:
    def marked(tag: str, text: str) -> str:
        mark = {"sub": "_", "sup": "^"}.get(tag, "")
        return mark + (f"({text})" if mark and not text.isalnum() else text)

    return _linear(maths, printable, marked)


def _linear(maths: Maths, escape: Callable[[str], str], wrap: Callable[[str, str], str], is_small: bool = False) -> str:
    def inner(part: Maths, small: bool = is_small) -> str:
        return _linear(part, escape, wrap, small)

    match maths:
        case n.Token(style="letter") if not is_small:
            return wrap("i", maths.text)
        case n.Token(style="code"):
            return escape(f"‘{maths.text.strip('‘’')}’")
        case n.Token():
            return escape(maths.text)
        case n.Row():
            spaced = [
                f" {inner(part)} " if place and not is_small and part in _SPACED else inner(part)
                for place, part in enumerate(maths.parts)
            ]
            return "".join(spaced)
        case n.Over():
            return f"({inner(maths.above)})/({inner(maths.below)})"
        case n.Script():
            scripts = ((tag, inner(part, True)) for tag, part in (("sub", maths.below), ("sup", maths.above)) if part)
            marks = {"sub": "_", "sup": "^"}
            return inner(maths.base) + "".join(
                f"{marks[t]}({text})" if is_small else wrap(t, text) for t, text in scripts
            )
        case n.Fenced():
            return f"{maths.opening}{inner(maths.body)}{maths.closing}"
        case n.Root():
            return f"√({inner(maths.body)})"
    return f"({'; '.join(', '.join(map(inner, cells)) for cells in maths.rows)})"
