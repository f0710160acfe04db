"""A scene as SVG, and through matplotlib as PNG or PDF."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path

from cmpc.compiler.runtime.system import Floats
from cmpc.report.diagram.lettering import Lettering
from cmpc.report.diagram.scene import CORNER, NODE_INKS, Ink, Label, Scene, ink_of
from cmpc.report.maths.markup import escaped, plain
from cmpc.report.plots.figures import MARK, picture_bytes

_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C", Path.CLOSEPOLY: "Z"}
_DASHES = (3.5, 2.5)
_DOTS_AN_INCH, _MOST_DOTS = 300, 8000


def _bezier(curve: Floats) -> Path:
    return Path(curve, [Path.MOVETO] + [Path.CURVE4] * (len(curve) - 1))


def _group(kind: str, title: str) -> str:
    return f'<g class="{kind}"><title>{escaped(title)}</title>'


def svg(scene: Scene, lettering: Lettering) -> str:
    bounds = scene.bounds()
    left, top = bounds.x - bounds.width / 2, bounds.y + bounds.height / 2

    def placed(points: Floats) -> str:
        return " ".join(f"{round(x - left, 2):g} {round(top - y, 2):g}" for x, y in points.reshape(-1, 2).tolist())

    def steps(path: Path) -> str:
        segments = path.iter_segments(simplify=False)
        return "".join(
            _COMMANDS[code] + placed(np.asarray(points)) * bool(code != Path.CLOSEPOLY) for points, code in segments
        )

    def text(label: Label) -> str:
        spoken, outline = escaped(plain(label.maths)), steps(lettering.outline(label))
        return f'<path aria-label="{spoken}" fill="{label.colour}" d="{outline}"/>'

    def paint(ink: Ink) -> str:
        dashes = ' stroke-dasharray="{:g} {:g}"'.format(*_DASHES) * ink.is_dashed
        return f'fill="{ink.fill or "none"}" stroke="{ink.colour}" stroke-width="{ink.width:g}"{dashes}'

    width, height = round(bounds.width, 1), round(bounds.height, 1)
    lines = [
        (
            f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{width}pt" height="{height}pt" '
            f'viewBox="0 0 {width} {height}">'
        ),
        f"<!-- {MARK} -->",
        f"<title>{escaped(scene.title)}</title>",
        '<rect width="100%" height="100%" fill="#FFFFFF"/>',
    ]
    for stroke in scene.strokes:
        ink, (shaft, head) = ink_of(stroke.arrow), stroke.parts()
        lines += [
            _group("driver" if stroke.arrow.kind == "driver" else "edge", stroke.arrow.title),
            f'<path {paint(ink)} d="{steps(_bezier(shaft))}"/><polygon fill="{ink.colour}" points="{placed(head)}"/>',
            f"{text(stroke.label) if stroke.label else ''}</g>",
        ]
    for box in scene.boxes.values():
        lines.append(_group("reaction" if box.node.kind == "reaction" else "node", box.node.title))
        for rect in box.layers:
            x, y = placed(rect.centre + rect.half * [-1, 1]).split()
            size = f'width="{rect.width:.2f}" height="{rect.height:.2f}" rx="{CORNER:g}"'
            lines.append(f'<rect x="{x}" y="{y}" {size} {paint(NODE_INKS[box.node.kind])}/>')
        lines.append(f"{text(box.label)}</g>")
    return "\n".join([*lines, *map(text, scene.key), "</svg>", ""])


def drawn(scene: Scene, lettering: Lettering, format: str) -> bytes:
    bounds = scene.bounds()
    inches = (bounds.width / 72, bounds.height / 72)
    figure = Figure(figsize=inches, dpi=min(_DOTS_AN_INCH, _MOST_DOTS / max(inches)), facecolor="white")
    axes = figure.add_axes((0, 0, 1, 1))
    (left, bottom), (right, top) = bounds.centre - bounds.half, bounds.centre + bounds.half
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()

    def paint(ink: Ink) -> dict[str, object]:
        dashes = (0, tuple(length / ink.width for length in _DASHES)) if ink.is_dashed else "solid"
        return {"edgecolor": ink.colour, "facecolor": ink.fill or "none", "linewidth": ink.width, "linestyle": dashes}

    for stroke in scene.strokes:
        ink, (shaft, head) = ink_of(stroke.arrow), stroke.parts()
        axes.add_artist(PathPatch(_bezier(shaft), snap=False)).set(**paint(ink))
        axes.add_artist(Polygon(head, facecolor=ink.colour, linewidth=0))
    for box in scene.boxes.values():
        for rect in box.layers:
            x, y = (rect.centre - rect.half).tolist()
            card = FancyBboxPatch((x, y), rect.width, rect.height, f"round,pad=0,rounding_size={CORNER}")
            axes.add_artist(card).set(**paint(NODE_INKS[box.node.kind]))
    for label in scene.labels + [box.label for box in scene.boxes.values()]:
        axes.add_artist(PathPatch(lettering.outline(label), facecolor=label.colour, linewidth=0, snap=False))
    return picture_bytes(figure, format)
