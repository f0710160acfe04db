"""A chart in Graphviz's language: as source for the user, and to have Graphviz lay it out."""

from collections.abc import Callable

import numpy as np

from cmpc.compiler.runtime.system import Floats
from cmpc.dsl.diagnostics import printable
from cmpc.report.diagram.chart import Arrow, Chart
from cmpc.report.diagram.scene import LABEL_SIZE, NODE_INKS, NODE_SIZE, QUIET, ink_of, label_size
from cmpc.report.maths import notation as n
from cmpc.report.maths.markup import escaped, tagged

Size = tuple[float, float]


def _quoted(text: str) -> str:
    return '"{}"'.format(printable(text).replace("\\", "\\\\").replace('"', '\\"'))


def _label(maths: n.Maths) -> str:
    # Graphviz reads backslashes even in its HTML-like labels.
    return "<{}>".format(tagged(maths, lambda text: escaped(text).replace("&#x27;", "&#39;").replace("\\", "\\\\")))


def ends_of(arrow: Arrow, number: int) -> tuple[str, str]:
    """An inflow starts, and an outflow ends, at a node of its own that cannot be seen."""
    return arrow.source or f"inflow {number}", arrow.target or f"outflow {number}"


def dot_source(chart: Chart) -> str:
    lines = [
        f"digraph {_quoted(chart.title)} {{",
        "  graph [rankdir=LR, nodesep=0.3, ranksep=0.35]",
        f'  node [shape=box, style="rounded,filled", fontname=Times, fontsize={NODE_SIZE:g}]',
        f"  edge [fontname=Times, fontsize={LABEL_SIZE:g}, arrowsize=0.7]",
    ]
    for node in chart.nodes.values():
        ink = NODE_INKS[node.kind]
        extra = ', style="rounded,dashed"' * ink.is_dashed + ", peripheries=2" * node.is_folded
        lines.append(
            f"  {_quoted(node.name)} [label={_label(node.label)}, tooltip={_quoted(node.title)}, "
            f'color="{ink.colour}", fillcolor="{ink.fill}", penwidth={ink.width:g}{extra}]'
        )
    for number, arrow in enumerate(chart.arrows, 1):
        ink, (source, target) = ink_of(arrow), map(_quoted, ends_of(arrow, number))
        if arrow.is_stub:
            lines.append(f"  {target if arrow.source else source} [shape=point, style=invis, width=0.01]")
        extra = ", style=dashed, constraint=false" if ink.is_dashed else "" if arrow.is_stub else ", weight=4"
        extra += f", label={_label(arrow.label)}" if arrow.label else ""
        lines.append(
            f'  {source} -> {target} [color="{ink.colour}", fontcolor="{ink.colour}", penwidth={ink.width:g}{extra}]'
        )
    if chart.key:
        entries = "<br/>".join(_label(n.row(name, "=", formula))[1:-1] for name, formula in chart.key)
        lines.append(f'  graph [label=<{entries}>, fontname=Times, fontcolor="{QUIET}"]')
    return "\n".join([*lines, "}", ""])


class DotLayout:
    """Where Graphviz puts boxes of these sizes and these arrows. It leaves room for labels that can be measured."""

    def __init__(
        self,
        sizes: dict[str, Size],
        arrows: list[Arrow],
        measure: Callable[[n.Maths, float], Size] | None = None,
        gap: float = 18,
    ) -> None:
        try:
            import pygraphviz
        except ModuleNotFoundError:
            raise ModuleNotFoundError(
                "laying out a diagram needs pygraphviz, which has no wheel for Windows on ARM; "
                "write a .dot or .mmd file instead, or use a Python for x86-64"
            ) from None

        # The limits bound Graphviz's search, which can otherwise take minutes on a tangle.
        self._graph = pygraphviz.AGraph(
            directed=True, strict=False, rankdir="LR", nodesep=gap / 72, ranksep=0.3, nslimit=5, mclimit=0.5
        )
        self._ids = {name: f"n{number}" for number, name in enumerate(sizes)}
        for name, (width, height) in sizes.items():
            self._graph.add_node(self._ids[name], shape="box", label="", width=width / 72, height=height / 72)
        self._edges = {}
        for number, arrow in enumerate(arrows):
            ends = [self._ids.get(name, f"end{number}") for name in ends_of(arrow, number)]
            if arrow.is_stub:
                self._graph.add_node(f"end{number}", shape="point", label="", width=0.01)
            options = {"constraint": arrow.kind != "driver", "weight": 1 if arrow.is_stub else 4, "arrowhead": "none"}
            if arrow.label and measure:
                width, height = (round(side) + 10 for side in measure(arrow.label, label_size(arrow)))
                cell = f'<td fixedsize="true" width="{width}" height="{height}"></td>'
                options["label"] = f'<<table border="0" cellpadding="0" cellspacing="0"><tr>{cell}</tr></table>>'
            self._graph.add_edge(*ends, key=str(number), **options)
            self._edges[arrow] = self._graph.get_edge(*ends, key=str(number))
        self._graph.layout("dot")

    def centre(self, name: str) -> Floats:
        return _points(self._graph.get_node(self._ids[name]).attr["pos"]).ravel()

    def curve(self, arrow: Arrow) -> Floats:
        return _points(self._edges[arrow].attr["pos"])

    def label_centre(self, arrow: Arrow) -> Floats:
        return _points(self._edges[arrow].attr["lp"]).ravel()


def _points(text: str) -> Floats:
    return np.array([pair.split(",") for pair in text.split()], dtype=float)
