"""Identifiability as the library returns it."""

from dataclasses import asdict

from cmpc.analysis.identifiability import verdicts
from cmpc.report.text.identifiability import LOCAL, identifiability_rows, identifiability_text


class Identifiability(verdicts.Identifiability):
    """What continuous observations without noise would determine, locally.

    Attributes
    ----------
    observed : list of str
        What was taken to be observed.
    parameters, initial : dict
        For each unknown parameter, and for each initial value, whether it is identifiable.
    r0 : bool or None
        The same for R0, if the model has one.
    combinations : list of str
        Identifiable formulas in the values that are not.
    exact : bool
        Whether the test was by power series, rather than numerical.
    notes : list of str
        What a reader should know.

    Examples
    --------
    >>> cmpc.load("sir").identify("I / N", unknown_initial=True).parameters
    {'N': False, 'I0': False, 'beta': True, 'gamma': True}
    """

    def __str__(self) -> str:
        return identifiability_text(self)

    def _repr_html_(self) -> str:
        from cmpc.report.document.blocks import say, table
        from cmpc.report.document.notebook import notebook_html

        return notebook_html(
            [*table(["", ""], list(map(list, identifiability_rows(self)))), *map(say, [*self.notes, LOCAL])]
        )

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc identify --json`` does.

        Returns
        -------
        dict
            Plain values.

        Examples
        --------
        >>> cmpc.load("sir").identify("I").to_dict()["r0"]
        True
        """
        return asdict(self) | {"local": True}
