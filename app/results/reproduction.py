"""R0 as the library returns it."""

from cmpc.compiler.symbolic.r0.result import R0Result
from cmpc.report.text.r0 import r0_text


class R0(R0Result):
    """R0 at one set of values, with all that stands behind it. Formulas are derived when first asked for.

    Attributes
    ----------
    value : float
        The number.
    period, at_start : float or None
        The period, if R0 is the periodic one; and R0 at the rates of the start time.
    share_threshold : float or None
        Where the population grows, the number that must pass 1 for the infected share to grow.
    formula : str or None
        As a .cmp expression in the parameters. `expression` is the same in sympy.
    routes : dict
        What each infectious state adds to R0, where those parts add up to it.
    why_no_formula : str or None
        The reason, where there is none.
    disease_free, disease_free_formulas : dict
        The state at which R0 is taken.
    infected : list of str
        The rows and columns of `F` and `V`.
    F, V : ndarray
        The Jacobians of new infections, and of all other net losses from the infected states.
    elasticities : dict
        The relative change in R0 for a relative change in each parameter.
    notes : list of str
        What the formula takes for granted.
    warnings : tuple of Diagnostic
        What qualifies the number.

    Examples
    --------
    >>> r0 = cmpc.load("sir").derive_r0()
    >>> r0.F, r0.V
    (array([[0.3]]), array([[0.1]]))
    """

    def __str__(self) -> str:
        return r0_text(self)

    def _repr_html_(self) -> str:
        from cmpc.report.document.notebook import notebook_html
        from cmpc.report.document.reproduction import Reproduction
        from cmpc.report.maths.typesetter import Typesetter

        reproduction = Reproduction(self, Typesetter(self._graph))
        return notebook_html([*reproduction.headline(), *reproduction.elasticities()])
