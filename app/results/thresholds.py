"""Thresholds as the library returns them."""

from cmpc.analysis.thresholds import collection
from cmpc.dsl.graph import FlowGraph
from cmpc.report.text.thresholds import thresholds_text


class Thresholds(collection.Thresholds):
    """The numbers that a paper reports beside R0. One that the model does not have is None or empty.

    Attributes
    ----------
    r0, growth_rate, doubling_time, generation_time
        Of a small outbreak, in the model's unit of time.
    herd_immunity : float
        1 - 1/R0, or 0.
    critical : dict
        For each parameter that can bring R0 to 1, its `value` there and perhaps a `formula`.
    strains : list
        Each has its `infected` states, its `r0` and its `invasion` number.
    type_numbers, extinction : dict
        The type reproduction number of each state in which infections begin; and the chance that one case in
        each infected state starts no large outbreak.
    final_size : float or None
        How many a closed epidemic ever infects, with the first cases. `ever_infected` splits it.
    notes : list of str
        Why something is missing.

    Examples
    --------
    >>> found = cmpc.load("sir").thresholds()
    >>> found.critical["beta"].formula, round(found.extinction["I"], 6)
    ('gamma', 0.333333)
    """

    _graph: FlowGraph

    def __str__(self) -> str:
        return thresholds_text(self)

    def _repr_html_(self) -> str:
        from cmpc.report.document.notebook import notebook_html
        from cmpc.report.document.thresholds import thresholds
        from cmpc.report.maths.typesetter import Typesetter

        return notebook_html(thresholds(self, Typesetter(self._graph)))
