"""R0 as a number, by the next-generation method of van den Driessche and Watmough (2002), with its conditions."""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.failures import describe
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.linear import solve_each
from cmpc.compiler.runtime.reproduction.disease_free import (
    LARGER_TRACE,
    TRACE,
    DiseaseFree,
    find_disease_free,
    with_trace,
)
from cmpc.compiler.runtime.reproduction.origins import out_of_reach, rows_with_role
from cmpc.compiler.runtime.reproduction.sparse_matrices import SparseMatrices
from cmpc.compiler.runtime.reproduction.totals import conserved_totals
from cmpc.compiler.runtime.sparse.bordered import Bordered, Undecided, has_scipy, sparse_rule
from cmpc.compiler.runtime.switching import rates_at, switches_of
from cmpc.compiler.runtime.system import MOST_DENSE_STATES, Floats, Indices, Mask, System, Term, select_members

_BY_HAND = "set the state by hand, as in: r0_at S = N"
_TOO_LARGE = (
    "E002",
    f"this needs a dense matrix, and so is limited to {MOST_DENSE_STATES:,} states",
    "use fewer strata",
)


class R0Error(ValueError):
    """The model has no R0 at these values. `subject` names the part at fault, where there is one."""

    def __init__(self, code: str, message: str, hint: str, subject: str | None = None) -> None:
        super().__init__(code, message, hint, subject)
        self.code, self.message, self.hint, self.subject = code, message, hint, subject

    def __str__(self) -> str:
        return f"{self.message}; {self.hint}"


@dataclass
class NextGeneration:
    """A member in `errors` has a `value` of NaN. All is at the start time.

    `dense` is F and V with shape (members, infected, infected), unless `sparse` has them for each member. `displaced`
    holds, for a member whose rates count the infected through a conserved total, what one more of each infected state
    takes from each uninfected one.
    """

    value: Floats
    state: DiseaseFree
    dense: tuple[Floats, ...]
    errors: dict[int, R0Error]
    displaced: dict[int, Floats] = field(default_factory=dict)
    sparse: list[Any] = field(default_factory=list)
    visible: int = 0

    @property
    def new_infections(self) -> Floats:
        return self._dense()[0]

    @property
    def transitions(self) -> Floats:
        return self._dense()[1]

    def _dense(self) -> tuple[Floats, ...]:
        if not self.dense:
            if self.visible > MOST_DENSE_STATES:
                raise R0Error(*_TOO_LARGE)
            self.dense = tuple(
                np.array([getattr(m, part).dense() for m in self.sparse]) for part in ("new", "transitions")
            )
        return self.dense

    def member(self, place: int) -> "NextGeneration":
        own = [place]
        return NextGeneration(
            self.value[own],
            self.state.members(own),
            tuple(matrices[own] for matrices in self.dense),
            {0: self.errors[place]} if place in self.errors else {},
            {0: self.displaced[place]} if place in self.displaced else {},
            self.sparse[place : place + 1],
            self.visible,
        )


def next_generation(system: System, inputs: Inputs) -> NextGeneration:
    if system.r0_refusal:
        raise R0Error(*system.r0_refusal)
    if system.is_large and system.visible > MOST_DENSE_STATES and not has_scipy():
        raise R0Error("E002", f"R0 of more than {MOST_DENSE_STATES:,} states needs SciPy", "install it")
    with np.errstate(all="ignore"):
        errors = _infection_from_nowhere(system, inputs)
        suspects = sorted(errors) if system.visible <= MOST_DENSE_STATES else []
        found = _next_generation(system, inputs, errors)
        totals = conserved_totals(system, [inputs.members(suspects[:1])]) if suspects else np.zeros((0, 0))
        for member in suspects if totals.size else ():
            if own := _through_totals(system, inputs.members([member]), totals):
                _put_member(found, member, own)
    return found


def _put_member(found: NextGeneration, member: int, own: NextGeneration) -> None:
    found.value[member], found.displaced[member] = own.value[0], own.displaced[0]
    found.new_infections[member], found.transitions[member] = own.new_infections[0], own.transitions[0]
    found.sparse = []
    for name in ("y", "is_equilibrium", "unbounded", "immune", "growth"):
        getattr(found.state, name)[..., member] = getattr(own.state, name)[..., 0]
    found.state.problems.pop(member, None)
    del found.errors[member]


def _through_totals(system: System, inputs: Inputs, totals: Floats) -> NextGeneration | None:
    """For a rate such as `b * (N - S)`, which falls to 0 with the infection only because S + I stays at N."""
    is_infected, t = rows_with_role(system, "infected"), np.float64(system.start)
    weights, own = totals[:, ~is_infected[: system.visible]], totals[:, is_infected[: system.visible]]
    inverse, rows = np.linalg.pinv(weights), np.flatnonzero(~is_infected[: system.visible])
    if not np.allclose(weights @ inverse @ own, own):
        return None
    # Nobody is infected and the totals are right, but the uninfected are spread anyhow; and then a tenth are missing.
    y = np.repeat(np.where(is_infected[:, None], TRACE, inputs.y), 2, axis=1)
    spread = np.abs(inputs.y).max() * (1.5 + np.sin(np.arange(len(rows)))) / len(rows)
    y[rows] = np.outer(spread + inverse @ (totals @ inputs.y[: system.visible, 0] - weights @ spread), [1, 0.9])
    right, short = np.abs(rates_at(system, t, y, inputs.p)[is_infected]).T
    if not (right <= 1e-12 * short.max()).all():
        return None
    freedom = np.eye(len(rows)) - inverse @ weights
    found = _next_generation(system, inputs, {}, np.where(np.abs(freedom) > 1e-12, freedom, 0), inverse @ own)
    return None if found.errors else found


def _next_generation(
    system: System,
    inputs: Inputs,
    errors: dict[int, R0Error],
    freedom: Floats | None = None,
    displaced: Floats | None = None,
) -> NextGeneration:
    try:
        state = find_disease_free(system, inputs, freedom)
    except ArithmeticError:
        raise R0Error("E604", "it could not be decided whether the disease-free state is stable", _BY_HAND) from None
    for member, problem in state.problems.items():
        errors.setdefault(member, R0Error("E604", f"there is no disease-free equilibrium: {problem}", _BY_HAND))
    if system.is_large and displaced is None and (found := _sparsely(system, inputs, state, errors)):
        return found
    new, transitions, is_smooth = _linearise(system, state.y, inputs.p)
    if displaced is not None:
        uninfected = np.flatnonzero(~rows_with_role(system, "infected")[: system.visible])
        taken = infection_derivatives(system, np.float64(system.start), state.y, inputs.p, uninfected) @ displaced
        new, transitions = new - taken[:, : new.shape[1]], transitions - taken[:, new.shape[1] :]
    count = new.shape[1]
    lifetimes = solve_each(transitions, np.ones((inputs.width, count, 1)))[:, :, 0]
    exits = np.einsum("mii->mi", transitions)
    ends = (lifetimes > 0) & (lifetimes * exits.min(axis=1, keepdims=True) < 1e13)
    has_signs = (new >= -1e-12 * np.abs(new).max(axis=(1, 2), keepdims=True)).all(axis=(1, 2))
    has_signs &= (transitions * (1 - np.eye(count)) <= 1e-12 * np.abs(exits)[:, None, :]).all(axis=(1, 2))
    for member in np.flatnonzero(~(is_smooth & has_signs & ends.all(axis=1))).tolist():
        if member not in errors:
            point = (state.y[:, [member]], select_members(inputs.p, [member]))
            if not is_smooth[member]:
                errors[member] = _without_derivative(system, *point)
            else:
                errors[member] = _broken_condition(system, *point, new[member], transitions[member])
    errors |= _divisions_by_empty_groups(system, inputs, [member for member in errors if errors[member].code != "E603"])
    value = np.full(inputs.width, np.nan)
    sound = np.setdiff1d(np.arange(inputs.width), list(errors))
    if sound.size:
        # Only the states in which infections begin bear on the spectral radius.
        entries = np.flatnonzero(new[sound].any(axis=(0, 2)))
        units = np.broadcast_to(np.eye(count)[:, entries], (len(sound), count, len(entries)))
        matrix = new[sound][:, entries] @ solve_each(transitions[sound], units)
        value[sound] = np.abs(np.linalg.eigvals(matrix)).max(axis=1, initial=0)
    return NextGeneration(value, state, (new, transitions), errors, {} if displaced is None else {0: displaced})


def _sparsely(system: System, inputs: Inputs, state: DiseaseFree, errors: dict[int, R0Error]) -> NextGeneration | None:
    """None where dense matrices are quicker, or would say better what is wrong."""
    infected = np.flatnonzero(rows_with_role(system, "infected"))
    count, t = len(infected), np.float64(system.start)
    if not (rule := sparse_rule(system, "infection", inputs.p, count)):
        return None
    is_wanted = np.append(rows_with_role(system, "infected"), np.ones(rule.hub_count, dtype=bool))[rule.columns]
    found = NextGeneration(np.full(inputs.width, np.nan), state, (), errors, visible=system.visible)
    for member in range(inputs.width):
        y, p = state.y[:, [member]], select_members(inputs.p, [member])
        points = [(t, x, p, switches_of(system).settle(t, x, p)[0]) for x in _traces(system, y, p)]
        limit, exists = _limit(*(rule.entries(system.call("infection_partials", *point)) for point in points))
        whole = Bordered.of(rule, np.where(is_wanted & exists, limit, 0), 2 * count, system.size)
        try:
            matrices = SparseMatrices.of(whole.block(np.s_[:count], infected), whole.block(np.s_[count:], infected))
        except Undecided:
            raise R0Error(*_TOO_LARGE) from None
        found.sparse.append(matrices)
        if member in errors:
            continue
        if exists[is_wanted].all() and matrices.meets_conditions():
            found.value[member] = matrices.value
        elif count <= MOST_DENSE_STATES / 3:
            return None
        elif not exists[is_wanted].all():
            errors[member] = _without_derivative(system, y, p)
        else:
            message = "some infected state is never left, or is drained when empty"
            hint = "give each one an outflow, and make every flow fall to 0 with its source"
            errors[member] = _negative_flow(system, y, p) or R0Error("E606", message, hint)
    errors |= _divisions_by_empty_groups(system, inputs, [member for member in errors if errors[member].code != "E603"])
    return found


def infection_derivatives(system: System, t: Any, y: Floats, p: SimpleNamespace, columns: Indices) -> Floats:
    """Those of the new infections in each infected state, and under them those of its other net losses."""
    shapes = [term.shape for term in system.states if term.role == "infected"] * 2
    return system.jacobian_columns(
        "infection_tangent", shapes, columns, t, y, p, switches_of(system).settle(t, y, p)[0]
    )


def _linearise(system: System, y: Floats, p: SimpleNamespace) -> tuple[Floats, Floats, Mask]:
    """F and V as infection vanishes, and whether that limit exists."""
    columns, t = np.flatnonzero(rows_with_role(system, "infected")), np.float64(system.start)
    limit, exists = _limit(*(infection_derivatives(system, t, x, p, columns) for x in _traces(system, y, p)))
    return limit[:, : len(columns)], limit[:, len(columns) :], np.asarray(exists.all(axis=(1, 2)))


def _traces(system: System, y: Floats, p: SimpleNamespace) -> list[Floats]:
    return [with_trace(system, y, p, *trace) for trace in ((TRACE, False), (LARGER_TRACE, False), (TRACE, True))]


def _limit(near: Floats, far: Floats, tilted: Floats) -> tuple[Floats, Mask]:
    """From derivatives at the three `_traces`: their limits, and which of those exist."""
    # Terms of the trace's own size may cancel to a rounding error at one trace, and to 0 at the other.
    vanishes = np.abs(near) < np.maximum(np.abs(far) * (1 - 1e-6), LARGER_TRACE)
    is_steady = (np.abs(near - far) <= 1e-6 * np.abs(far)) & (np.abs(near - tilted) <= 1e-6 * np.abs(near) + 1e-60)
    return np.where(vanishes, 0, near), vanishes | is_steady


def _flows_at_traces(system: System, y: Floats, p: SimpleNamespace) -> list[tuple[Term, Floats, Floats]]:
    """Each flow that changes an infected compartment, with its rate at the two traces."""
    t = np.float64(system.start)
    near, far = (system.quantities(t, with_trace(system, y, p, trace), p) for trace in (TRACE, LARGER_TRACE))
    return [(term, near[term.name], far[term.name]) for term in system.terms if term.kind == "flow" and term.role]


def _persists(near: Floats, far: Floats) -> Mask:
    """Whether a rate stays as the trace of infection shrinks, by more than rounding could account for."""
    return np.abs(near) > 0.5 * np.abs(far) + LARGER_TRACE


def _infection_from_nowhere(system: System, inputs: Inputs) -> dict[int, R0Error]:
    """With nobody infected, no flow may touch an infected compartment, however the others are filled."""
    y, visible = inputs.y.copy(), system.visible
    y[:visible] += (y[:visible] == 0) * 0.1 * (np.abs(y[:visible]).max(axis=0) + 1e-3) / visible
    errors: dict[int, R0Error] = {}
    for term, near, far in _flows_at_traces(system, y, inputs.p):
        persists = _persists(near, far)
        for member in set(np.flatnonzero(persists.any(axis=0)).tolist()) - errors.keys():
            flow = describe(term, int(persists[:, member].argmax()))
            hint = term.fix or "make its rate fall to 0 with the infection, or set it to 0"
            errors[member] = R0Error("E603", f"{flow} goes on when nobody is infected", hint, term.name)
    t = np.float64(system.start)
    probes = (with_trace(system, y, inputs.p, trace) for trace in (TRACE, LARGER_TRACE))
    near, far = (np.abs(rates_at(system, t, probe, inputs.p)) for probe in probes)
    for row, member in np.argwhere(_persists(near, far) & rows_with_role(system, "infected")[:, None]).tolist():
        message = f"'{system.row_names[row]}' changes when nobody is infected"
        errors.setdefault(
            member, R0Error("E603", message, "make its rate fall to 0 with the infection", system.row_terms[row].name)
        )
    return errors


def _divisions_by_empty_groups(system: System, inputs: Inputs, members: list[int]) -> dict[int, R0Error]:
    """A better reason for members that have no R0, where an empty group makes a rate 0 / 0 from the start."""
    errors = {}
    for member in members:
        one = inputs.members([member])
        if out_of_reach(system, one.y, one.p).any() and one.y.any():
            for name, values in system.quantities(np.float64(system.start), one.y, one.p).items():
                if system.by_name[name].role != "observed" and np.isnan(values).any():
                    message = (
                        f"{describe(system.by_name[name], int(np.isnan(values).argmax()))} divides by an empty group"
                    )
                    errors[member] = R0Error("E605", message, "write (if N > 0 then I / N else 0)", name)
                    break
    return errors


def _without_derivative(system: System, y: Floats, p: SimpleNamespace) -> R0Error:
    for term, near, far in _flows_at_traces(system, y, p):
        if not np.isfinite(near).all():
            message = f"{describe(term, int(np.isfinite(near).argmin()))} is not a number at the disease-free state"
            return R0Error("E605", message, "does it divide by the size of an empty group?", term.name)
        steepens = np.abs(near / TRACE) > np.abs(far / LARGER_TRACE) * (1 + 1e-6)
        if steepens.any():
            message = f"{describe(term, int(steepens.argmax()))} has an infinite derivative where nobody is infected"
            return R0Error(
                "E605", message, "R0 needs a rate that starts in proportion to the infected, or slower", term.name
            )
    message = "the rates have no single derivative where nobody is infected"
    return R0Error("E605", message, "look for a ratio, min or max of infected compartments, or an empty group")


def _negative_flow(system: System, y: Floats, p: SimpleNamespace) -> R0Error | None:
    for term, near, _ in _flows_at_traces(system, y, p):
        if (near < -1e-30 * TRACE).any():
            message = f"{describe(term, int(near.argmin()))} is negative at the disease-free state"
            return R0Error(
                "E606", message, "write each direction as a flow of its own, with a rate of 0 or more", term.name
            )
    return None


def _broken_condition(system: System, y: Floats, p: SimpleNamespace, new: Floats, transitions: Floats) -> R0Error:
    flows = _flows_at_traces(system, y, p)
    terms = [term for term in system.row_terms if term.role == "infected"]
    names = [name for name, term in zip(system.row_names, system.row_terms, strict=True) if term.role == "infected"]
    if error := _negative_flow(system, y, p):
        return error
    wrong = np.argwhere((new < 0) | (transitions * (1 - np.eye(len(names))) > 0))
    if wrong.size:
        row, column = wrong[0]
        message = f"more '{names[column]}' takes people out of '{names[row]}' even when that is empty"
        return R0Error("E606", message, f"make each flow out of {names[row]} fall to 0 with it", terms[row].name)
    # Whatever stays for ever shows up in the slowest mode of the transitions.
    values, vectors = np.linalg.eig(transitions)
    row = int(np.abs(vectors[:, values.real.argmin()]).argmax())
    creators = [term for term, near, _ in flows if term.role == "creation" and (near > 1e-30 * TRACE).any()]
    if creators and (transitions.sum(axis=0) < 0).any():
        message = f"{describe(creators[0])} keeps infection going without any new infection"
        return R0Error("E606", message, "if it creates infections, write => for its arrow", creators[0].name)
    message = f"nobody ever leaves the infected compartments from '{names[row]}', so R0 is infinite or undefined"
    return R0Error("E606", message, "give it an outflow, or take it off the 'infected' line", terms[row].name)
