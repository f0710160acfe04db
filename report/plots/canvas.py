"""A figure that shows itself in Jupyter without pyplot, whose global state a library should leave alone."""

import sys

import matplotlib.figure

from cmpc.report.plots.figures import picture_bytes


class Figure(matplotlib.figure.Figure):
    _has_been_shown = False

    def _ipython_display_(self) -> None:
        self._has_been_shown = True
        bundle = {"image/png": picture_bytes(self, "png", dpi=90), "text/plain": repr(self)}
        sys.modules["IPython.display"].display(bundle, raw=True)

    def show_after_the_cell(self) -> None:
        """As pyplot does, so that a plot shows from within a loop too, and can be changed before it does."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if shell is None or not hasattr(shell, "kernel"):
            return

        def show() -> None:
            shell.events.unregister("post_execute", show)
            if not self._has_been_shown:
                self._ipython_display_()

        shell.events.register("post_execute", show)
