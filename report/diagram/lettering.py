"""Labels as outlines, which look the same wherever a diagram is shown and have a size known in advance."""

import contextlib
import functools

import numpy as np
from matplotlib import font_manager
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from cmpc.report.diagram.scene import Label
from cmpc.report.maths.markup import plain
from cmpc.report.maths.notation import Maths
from cmpc.report.maths.tex import tex
from cmpc.report.plots.fonts import drawable, has_glyph

_FAMILY = "STIXGeneral"
_UNIT = 100


class Lettering:
    """`fonts` is one of matplotlib's sets for mathematics: `stix`, or `cm` to match LaTeX."""

    def __init__(self, fonts: str) -> None:
        self._fonts = fonts

    def size(self, maths: Maths, points: float) -> tuple[float, float]:
        width, height = (np.max(_outline(maths, self._fonts).vertices, axis=0) * points / _UNIT).tolist()
        return width, height

    def outline(self, label: Label) -> Path:
        corner = label.rect.centre - label.rect.half
        return _outline(label.maths, self._fonts).transformed(Affine2D().scale(label.size / _UNIT).translate(*corner))


@functools.lru_cache(maxsize=2000)
def _outline(maths: Maths, fonts: str) -> Path:
    """With its lower left corner at the origin."""
    text, path = plain(maths), None
    if all(has_glyph(_FAMILY, char) for char in text):
        font = font_manager.FontProperties(family=_FAMILY, math_fontfamily=fonts)
        with contextlib.suppress(ValueError):
            path = TextPath((0, 0), f"${tex(maths, 'matplotlib')}$", _UNIT, font)
    if path is None:
        text, families = drawable(text, _FAMILY)
        path = TextPath((0, 0), text.replace("$", r"\$"), _UNIT, font_manager.FontProperties(family=families))
    if not len(path.vertices):
        return Path([(0, 0), (1, 1)], [Path.MOVETO, Path.MOVETO])
    vertices, is_close = path.vertices.copy(), path.codes == Path.CLOSEPOLY
    vertices[is_close] = vertices[0]
    return Path(vertices - vertices.min(axis=0), path.codes)
