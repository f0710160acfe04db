"""Conserved totals and continua of equilibria, as a person would write them."""

import itertools

import numpy as np
from scipy.optimize import brentq

from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.compiler.runtime.reproduction.disease_free import TRACE
from cmpc.compiler.runtime.system import Floats

_MOST_TERMS = 12


def linear_relation(names: list[str], weights: Floats, value: float) -> str:
    """With the states in their declared order."""
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.6g}*'}{name}"
        for name, weight in zip(names, weights.tolist(), strict=True)
        if weight
    ]
    shown = terms if len(terms) <= _MOST_TERMS else [*terms[:3], "+ ...", terms[-1]]
    return f"{' '.join(shown).removeprefix('+ ')} = {value + 0.0:.7g}"


def where_infection_dies_out(dynamics: Dynamics, corners: list[Floats]) -> str | None:
    """On a continuum without infection, the bound on one state, such as `S < 333.3`, if there is one."""
    infected = dynamics.is_infected

    def growth(point: Floats) -> float:
        jacobian = dynamics.jacobian(np.where(infected, TRACE, point)[:, None])[0][np.ix_(infected, infected)]
        return float(np.linalg.eigvals(jacobian).real.max()) if np.isfinite(jacobian).all() else np.nan

    distinct = list({corner.tobytes(): corner for corner in corners}.values())
    rates = list(map(growth, distinct)) if infected.any() else []
    stable, unstable = ([x for x, rate in zip(distinct, rates, strict=False) if sign * rate > 0] for sign in (-1, 1))
    pairs = list(itertools.product(stable, unstable))[:16]
    if not pairs:
        return None
    edges = np.array(
        [a + (b - a) * brentq(lambda s, a=a, b=b: growth(a + s * (b - a)), 0, 1, xtol=1e-14) for a, b in pairs]
    )
    is_bound = np.isclose(edges, edges[0], rtol=1e-7, atol=0).all(axis=0) & np.all([b > a for a, b in pairs], axis=0)
    return f"{dynamics.names[is_bound.argmax()]} < {edges[0, is_bound.argmax()]:.7g}" if is_bound.any() else None
