"""What the results that can be plotted have in common."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from cmpc.files import replacing
from cmpc.report.plots.figures import picture_bytes

if TYPE_CHECKING:
    from cmpc.report.plots.canvas import Figure

PathLike = str | os.PathLike[str]


def saved_or_shown(figure: "Figure", path: PathLike | None) -> "Figure":
    if path is None:
        figure.show_after_the_cell()
    else:
        with replacing(Path(path), binary=True) as file:
            file.write(picture_bytes(figure, Path(path).suffix[1:].lower() or "png"))
    return figure


class Plotted:
    """Shows its plot in Jupyter."""

    def _figure(self) -> "Figure":
        raise NotImplementedError

    def _repr_png_(self) -> bytes:
        return picture_bytes(self._figure(), "png", dpi=90)
