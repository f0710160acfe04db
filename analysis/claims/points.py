"""Holding a claim against the model at one set of values."""

import math

import numpy as np

from cmpc.analysis.claims.cases import Case, Undecidable
from cmpc.analysis.claims.findings import Finding, matches_digits, spelled
from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.listing import Equilibrium, describe
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl.graph import Claim


def is_about_endemic(claim: Claim) -> bool:
    return "endemic" in (claim.kind, claim.subject)


def state_of(equilibrium: Equilibrium) -> Floats:
    return np.array(list(equilibrium.state.values()), dtype=float)


def subject_value(claim: Claim, case: Case) -> float:
    if claim.kind == "disease_free":
        return case.value(claim.quantity, case.disease_free)
    return case.r0 if claim.kind == "R0" else case.elasticity(claim.quantity)


def judge_at(claim: Claim, case: Case, searched_first: bool = False) -> Finding:
    """A numerical search for equilibria is quicker, and is enough to find one that fits."""
    if claim.value is None and case.changes_in_time and not case.is_periodic:
        raise Undecidable("rates change during a run, which the stability of an equilibrium would ignore")
    if is_about_endemic(claim):
        if searched_first and (found := _of_any(claim, case, case.endemic(claim.present, case.searched))).holds:
            return found
        found = _of_any(claim, case, case.endemic(claim.present))
        if found.holds is False and not case.has_all_endemic:
            return Finding(None, found.derived, "none that was found fits, but there may be others")
        return found
    if claim.value is None:
        return _disease_free_stability(claim, case)
    derived, state = subject_value(claim, case), case.state_of_r0
    if claim.printed_number:
        return Finding(matches_digits(derived, claim.printed_number), spelled(derived))
    if not math.isfinite(derived):
        raise Undecidable("its subject has no finite value")
    noise = {"elasticity": 1e-7, "disease_free": 1e-13 * np.abs(state[np.isfinite(state)]).max()}.get(claim.kind, 0)
    if case.is_periodic:
        noise += 1e-4 if claim.kind == "elasticity" else 1e-6 * abs(derived)
    claimed = case.value(claim.right_side, state)
    return Finding(_agree(derived, claimed, noise), spelled(derived), _both(claimed, [derived]))


def _agree(derived: float, claimed: float, noise: float) -> bool:
    return bool(abs(derived - claimed) <= 1e-8 * abs(derived) + noise)


def _both(claimed: float, derived: list[float]) -> str:
    return f"the claim gives {spelled(claimed)} and the model {' or '.join(map(spelled, derived))}"


def fits(claim: Claim, case: Case, equilibrium: Equilibrium) -> bool | None:
    if claim.value is None:
        return None if equilibrium.stability == "undecided" else equilibrium.stability == claim.kind
    state = state_of(equilibrium)
    value = case.value(claim.quantity, state)
    if math.isnan(value):
        raise Undecidable(f"{claim.quantity.name} has no value at an equilibrium; is it a tally or a running total?")
    if claim.printed_number:
        return matches_digits(value, claim.printed_number)
    return _agree(value, case.value(claim.right_side, state), 1e-12 * np.nanmax(np.abs(state)))


def _of_any(claim: Claim, case: Case, endemic: list[Equilibrium]) -> Finding:
    answers = [fits(claim, case, each) for each in endemic]
    holds = True if any(answers) else None if None in answers else False
    if not endemic:
        return Finding(False, f"no {'such ' * bool(claim.present)}endemic equilibrium")
    if claim.value is None:
        return Finding(holds, " and ".join(each.stability for each in endemic))
    values = [case.value(claim.quantity, state_of(each)) for each in endemic]
    detail = "" if claim.printed_number else _both(case.value(claim.right_side, state_of(endemic[0])), values)
    return Finding(holds, " or ".join(map(spelled, values)), detail)


def _disease_free_stability(claim: Claim, case: Case) -> Finding:
    if case.is_periodic and case.changes_in_time:
        return _orbit_stability(claim, case)
    dynamics = Dynamics(case.setting)
    found = describe(dynamics, case.disease_free[dynamics.rows])
    holds = fits(claim, case, found)
    return Finding(holds, found.stability, "an eigenvalue has a real part of 0" * (holds is None))


def _orbit_stability(claim: Claim, case: Case) -> Finding:
    """The orbit is the one that the uninfected settle on, so the periodic R0 decides, unless it has neighbours."""
    r0, dynamics = case.r0, Dynamics(case.setting)
    derived = f"with a periodic R0 of {spelled(r0)}"
    if r0 > 1 + 1e-6:
        return Finding(claim.kind == "unstable", f"unstable, {derived}")
    frozen = describe(dynamics, np.nan_to_num(case.state_of_r0[dynamics.rows], posinf=1))
    if r0 > 1 - 1e-6 or 0 in frozen.eigenvalues:
        return Finding(None, f"undecided, {derived}", "a small disturbance may neither grow nor shrink")
    return Finding(claim.kind == "stable", f"stable, {derived}")
