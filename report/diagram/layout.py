"""From a chart to a scene: on a grid as a paper draws it, or by Graphviz alone where that is too tangled."""

import contextlib

import numpy as np

from cmpc.compiler.runtime.system import Floats
from cmpc.report.diagram import grid
from cmpc.report.diagram.chart import Arrow, Chart, Node
from cmpc.report.diagram.dot import DotLayout, Size
from cmpc.report.diagram.lettering import Lettering
from cmpc.report.diagram.routing import NoRoom, Router
from cmpc.report.diagram.scene import (
    FOLD,
    INK,
    LABEL_SIZE,
    NODE_SIZE,
    Box,
    Label,
    Rect,
    Scene,
    Stroke,
    ink_of,
    label_size,
)
from cmpc.report.maths.notation import row

_BOX = (46.0, 34.0)
_LEAST_GAP, _HALF_ROW = 46.0, 44.0
_MOST_GRID_ARROWS = 90


def lay_out(chart: Chart, lettering: Lettering) -> Scene:
    sizes = _sizes(chart, lettering)
    scene = None
    if grid.suits_a_grid(chart) and len(chart.arrows) <= _MOST_GRID_ARROWS:
        first = DotLayout(sizes, [arrow for arrow in chart.arrows if not arrow.is_stub and arrow.kind != "driver"])
        scene = _on_grid(chart, sizes, grid.cells(chart, np.array(list(map(first.centre, sizes)))), lettering)
    scene = scene or _by_graphviz(chart, sizes, lettering)
    bounds = scene.bounds(margin=0)
    left, top = (bounds.centre - bounds.half - [0, 14]).tolist()
    for name, formula in chart.key:
        width, height = lettering.size(entry := row(name, "=", formula), LABEL_SIZE)
        scene.key.append(Label(entry, Rect(left + width / 2, top - height / 2, width, height), LABEL_SIZE, INK))
        top -= height + 6
    return scene


def _text_size(node: Node) -> float:
    return LABEL_SIZE if node.kind == "reaction" else NODE_SIZE


def _sizes(chart: Chart, lettering: Lettering) -> dict[str, Size]:
    """Boxes are alike, unless a name is much longer than the rest."""
    needed = {name: lettering.size(node.label, _text_size(node))[0] + 18 for name, node in chart.nodes.items()}
    usual = max(
        [_BOX[0], *(width for name, width in needed.items() if width < 90 and chart.nodes[name].kind != "reaction")]
    )
    return {
        name: (needed[name] - 4, 24.0) if node.kind == "reaction" else (max(usual, needed[name]), _BOX[1])
        for name, node in chart.nodes.items()
    }


def _boxes(chart: Chart, sizes: dict[str, Size], centres: Floats, lettering: Lettering) -> Scene:
    """`centres` are those of the outlines, so that arrows between folded and plain boxes are level."""
    boxes = {}
    for (name, node), centre in zip(chart.nodes.items(), centres, strict=True):
        x, y = (centre - FOLD * node.is_folded).tolist()
        text = Rect(x, y, *lettering.size(node.label, _text_size(node)))
        boxes[name] = Box(node, Rect(x, y, *sizes[name]), Label(node.label, text, _text_size(node), INK))
    return Scene(chart.title, boxes)


def _on_grid(chart: Chart, sizes: dict[str, Size], cells: Floats, lettering: Lettering) -> Scene | None:
    columns = dict(zip(sizes, cells[:, 0].astype(int).tolist(), strict=True))
    widths = np.zeros(max(columns.values()) + 1)
    for name, column in columns.items():
        widths[column] = max(widths[column], sizes[name][0] + 2 * FOLD * chart.nodes[name].is_folded)
    gaps = np.full(len(widths) - 1, _LEAST_GAP)
    for arrow in chart.arrows:
        if arrow.label and arrow.source and arrow.target and abs(columns[arrow.source] - columns[arrow.target]) == 1:
            gap = min(columns[arrow.source], columns[arrow.target])
            gaps[gap] = max(gaps[gap], lettering.size(arrow.label, LABEL_SIZE)[0] + 24)
    least, best = np.inf, None
    for wider, taller in ((1, 1), (1, 1.3), (1.3, 1.3), (1.3, 1.65), (1.7, 1.65), (2.2, 2.2), (3, 3)):
        growth = 2.0 * (wider * taller - 1)
        if growth >= least:
            break
        xs = np.r_[0, np.cumsum(wider * gaps + (widths[1:] + widths[:-1]) / 2)]
        centres = np.column_stack([xs[list(columns.values())], cells[:, 1] * _HALF_ROW * taller])
        router = Router(_boxes(chart, sizes, centres, lettering), lettering)
        with contextlib.suppress(NoRoom):
            router.lay(chart.arrows)
            if router.blemishes + growth < least:
                least, best = router.blemishes + growth, router.scene
    return best


def _by_graphviz(chart: Chart, sizes: dict[str, Size], lettering: Lettering) -> Scene:
    outlines = {
        name: (width + extra, height + extra)
        for name, (width, height) in sizes.items()
        for extra in [2 * FOLD * chart.nodes[name].is_folded + 2]
    }

    def scene_of(arrows: list[Arrow], gap: float) -> Scene:
        found = DotLayout(outlines, arrows, lettering.size, gap)
        scene = _boxes(chart, sizes, np.array(list(map(found.centre, sizes))), lettering)
        for arrow in arrows:
            scene.strokes.append(Stroke(arrow, found.curve(arrow)))
            if arrow.label:
                rect = Rect.around(found.label_centre(arrow), lettering.size(arrow.label, label_size(arrow)))
                scene.strokes[-1].label = Label(arrow.label, rect, label_size(arrow), ink_of(arrow).colour)
        Router(scene, lettering).clear_labels()
        return scene

    # Graphviz would stretch inflows and outflows to the next column, so it gets them only as a last resort.
    for gap in (48, 80) if len(chart.arrows) <= 2 * _MOST_GRID_ARROWS else ():
        router = Router(scene_of([arrow for arrow in chart.arrows if not arrow.is_stub], gap), lettering)
        with contextlib.suppress(NoRoom):
            router.lay_stubs(chart.arrows)
            return router.scene
    return scene_of(chart.arrows, 18)
