"""A chart in any of the formats."""

import functools

from cmpc.report.diagram import pictures, sources
from cmpc.report.diagram.chart import Chart
from cmpc.report.diagram.dot import dot_source
from cmpc.report.diagram.layout import lay_out
from cmpc.report.diagram.lettering import Lettering
from cmpc.report.plots.figures import MARK, ONE_DRAWING_AT_A_TIME

FORMATS = ("svg", "png", "pdf", "dot", "mmd", "tex")


class Drawing:
    def __init__(self, chart: Chart) -> None:
        self.chart = chart
        self.scene = functools.cache(lambda fonts: lay_out(chart, Lettering(fonts)))

    def __reduce__(self) -> tuple[type["Drawing"], tuple[Chart]]:
        return Drawing, (self.chart,)

    def render(self, format: str, fonts: str = "stix") -> bytes:
        with ONE_DRAWING_AT_A_TIME:
            return self._rendered(format, fonts)

    def _rendered(self, format: str, fonts: str) -> bytes:
        match format:
            case "png" | "pdf":
                return pictures.drawn(self.scene(fonts), Lettering(fonts), format)
            case "svg":
                return pictures.svg(self.scene(fonts), Lettering(fonts)).encode()
            case "dot":
                return f"// {MARK}\n{dot_source(self.chart)}".encode()
            case "mmd":
                return sources.mermaid(self.chart).encode()
            case "tex":
                return sources.tikz(self.scene("cm")).encode()
        raise ValueError(f"a diagram's file must end in {', '.join(f'.{known}' for known in FORMATS)}")
