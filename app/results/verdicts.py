"""Verdicts on claims as the library returns them."""

from collections.abc import Sequence

from cmpc.analysis.claims import verdicts
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.model_warnings import warn
from cmpc.dsl.graph import FlowGraph


def _table(found: Sequence[verdicts.Verdict], graph: FlowGraph) -> str:
    from cmpc.report.document import findings
    from cmpc.report.document.notebook import notebook_html
    from cmpc.report.maths.typesetter import Typesetter

    return notebook_html(findings.claims(found, Typesetter(graph)))


class Verdict(verdicts.Verdict):
    """The verdict on one claim.

    Attributes
    ----------
    claim : str
        As it is written.
    line : int
        Where.
    verdict : {"passed", "failed", "undecided"}
        `ok` is true if it passed.
    negated : bool
        Whether it begins with `not`.
    holds : bool or None
        Whether the statement itself is true; None if that could not be decided.
    derived, detail : str
        What follows from the flows, and how the claim differs.
    note : str
        The claim's own note.
    method : {"proved", "sampled", "computed"}
        By algebra; by trying many sets of values; or at the one set that the claim is about.
    condition : str or None
        For a formula without an `if`, where its subject was found to exist.
    counterexample : dict or None
        Values at which the statement is false, on top of its scenario.

    Examples
    --------
    >>> text = "compartments\\n X = 1\\nflows\\n X -> @ 2\\nclaims\\n X' = -X"
    >>> (verdict,) = cmpc.loads(text).verify()
    >>> verdict.verdict, verdict.derived
    ('failed', '-2*X')
    """

    _graph: FlowGraph

    def _repr_html_(self) -> str:
        return _table([self], self._graph)


def verdicts_on(graph: FlowGraph, setting: Setting) -> "Verdicts":
    found = Verdicts(Verdict(**vars(verdict)) for verdict in verdicts.verify(graph, setting))
    for verdict in found:
        verdict._graph = graph
    if any(verdicts.AT_THE_START in verdict.detail for verdict in found):
        warn(f"rates change during a run, and claims about R0 and equilibria use those at t = {graph.start}")
    return found


class Verdicts(list[Verdict]):
    """A list that shows as a table in Jupyter."""

    def _repr_html_(self) -> str:
        return _table(self, self[0]._graph) if self else "<p>The model makes no claims.</p>"
