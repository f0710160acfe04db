"""Getting names and text in any script through matplotlib."""

import contextlib
import functools
from typing import Any

from matplotlib import font_manager

from cmpc.compiler.runtime.model_warnings import warn
from cmpc.dsl.diagnostics import printable
from cmpc.report.maths.markup import plain
from cmpc.report.maths.notation import Maths
from cmpc.report.maths.tex import tex

_PLOT_FAMILY = "DejaVu Sans"


def lettered(symbol: Maths | None, text: str = "") -> dict[str, Any]:
    """The properties of a matplotlib `Text` that shows a symbol and then the user's words, as words."""
    whole = (plain(symbol) if symbol else "") + printable(text)
    if symbol and all(
        has_glyph(_PLOT_FAMILY, char) and has_glyph("STIXGeneral", char) and char not in "$\\" for char in whole
    ):
        return {"text": f"${tex(symbol, 'matplotlib')}${printable(text)}", "parse_math": True}
    spelled, families = drawable(whole, _PLOT_FAMILY)
    return {"text": spelled, "parse_math": False, "fontfamily": families}


def drawable(text: str, family: str) -> tuple[str, list[str]]:
    """The text, with a code point for each character that no installed font has; and the fonts that it needs."""
    fonts = {char: family if has_glyph(family, char) else _font_for(char) for char in text}
    if missing := "".join(char for char, font in fonts.items() if font is None):
        warn(f"no installed font has {missing}, so the picture shows code points")
    spelled = "".join(char if fonts[char] else f"[U+{ord(char):04X}]" for char in text)
    return spelled, list(dict.fromkeys([family, *filter(None, fonts.values())]))


@functools.cache
def has_glyph(family: str, char: str) -> bool:
    file = font_manager.findfont(font_manager.FontProperties(family=[family]))
    return bool(font_manager.get_font(file).get_char_index(ord(char))) and "Last Resort" not in family


@functools.cache
def _font_for(char: str) -> str | None:
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda entry: entry.name):
        with contextlib.suppress(OSError, RuntimeError):  # such as a font of bitmaps
            if entry.style == "normal" and entry.weight == 400 and has_glyph(entry.name, char):
                return entry.name
    return None
