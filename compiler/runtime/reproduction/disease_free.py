"""Finding the disease-free equilibrium of each member."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.reproduction.jacobians import (
    DenseJacobians,
    Point,
    SparseJacobians,
    growth_rate,
    implicit_move,
    nudge,
)
from cmpc.compiler.runtime.reproduction.origins import out_of_reach, rows_with_role, susceptible_rows, traced_back
from cmpc.compiler.runtime.sparse.bordered import sparse_rule
from cmpc.compiler.runtime.switching import rates_at, switches_of
from cmpc.compiler.runtime.system import Floats, Indices, Mask, System, pack, select_members, unpack

# Infected states stand a trace above zero, so that derivatives are one-sided and `I / N` is never 0 / 0.
TRACE = 1e-140
# What differs between this trace and the first has no finite limit, or a limit of 0.
LARGER_TRACE = 1e-100
_MOST_ROUNDS = 400


@dataclass
class DiseaseFree:
    """`problems` says, by member, why there is no state. `unbounded` marks tallies that grow for ever.

    `growth` is the rate per head of a population that grows with settled shares, which `y` has at the initial total.
    """

    y: Floats
    problems: dict[int, str]
    is_equilibrium: Mask
    unbounded: Mask
    immune: Mask
    growth: Floats

    @property
    def reported(self) -> Floats:
        """The state without its trace of infection, and with unbounded tallies infinite."""
        return np.where(self.unbounded, np.inf, np.where(np.abs(self.y) < LARGER_TRACE, 0, self.y))

    def members(self, chosen: list[int]) -> "DiseaseFree":
        problems = {place: self.problems[member] for place, member in enumerate(chosen) if member in self.problems}
        masks = self.is_equilibrium[chosen], self.unbounded[:, chosen], self.immune[:, chosen]
        return DiseaseFree(self.y[:, chosen], problems, *masks, self.growth[chosen])


def with_trace(system: System, y: Floats, p: SimpleNamespace, trace: float = TRACE, tilted: bool = False) -> Floats:
    """The state with a trace of infection. An empty group stays empty, if the rates allow for that."""
    infected, t = rows_with_role(system, "infected"), np.float64(system.start)
    probe = y.copy()
    probe[infected] = trace * (1.5 + np.sin(np.arange(infected.sum()))[:, None] if tilted else 1)
    empty = out_of_reach(system, y, p)
    if empty.any():
        emptied = np.where(empty, 0, probe)
        rates = rates_at(system, t, emptied, p)
        return np.where(np.isfinite(rates).all(axis=0), emptied, probe)
    return probe


def find_disease_free(system: System, inputs: Inputs, freedom: Floats | None = None) -> DiseaseFree:
    """`freedom` projects onto the ways in which the uninfected states can move, if the rates rely on a total."""
    infected = rows_with_role(system, "infected")
    by_hand = "r0_state" in system.routines
    y = _set_by_hand(system, inputs) if by_hand else traced_back(system, inputs)
    y[infected] = 0
    search, start = _Search(system, inputs.p, y, freedom), y.copy()
    problems, growth = {} if by_hand else search.run(), np.zeros(inputs.width)
    for member in [member for member, why in problems.items() if "grows" in why]:
        if rate := search.settle_shares(member, start[:, member]):
            growth[member] = rate
            del problems[member]
    for member in np.flatnonzero(~(np.isfinite(y) & ((y >= 0) | ~system.is_compartment[:, None])).all(axis=0)).tolist():
        problems[member] = "a value of the state is negative or not a number"
    _, jacobians, at_rest = search.look(np.arange(inputs.width))
    unbounded, immune = np.zeros(y.shape, dtype=bool), np.zeros(y.shape, dtype=bool)
    if not by_hand:
        unbounded[search.rows] = ~at_rest & ~(search.matters[:, None] & (growth > 0))
        immune[search.rows] = (jacobians.sizes == 0) & at_rest
        immune &= (inputs.y > 0) & system.is_compartment[:, None]
        immune[susceptible_rows(system, inputs.y, inputs.p)] = False
    is_equilibrium = np.asarray(at_rest[search.matters].all(axis=0))
    return DiseaseFree(with_trace(system, y, inputs.p), problems, is_equilibrium, unbounded, immune, growth)


def _set_by_hand(system: System, inputs: Inputs) -> Floats:
    y = inputs.y.copy()
    blocks = system.routines["r0_state"](np.float64(system.start), unpack(inputs.y, system.state_shapes), inputs.p)
    for values, targets in zip(blocks[::2], blocks[1::2], strict=True):
        shape = np.shape(targets)[:-1]
        rows = pack([targets], [shape], 1)[:, 0].astype(np.intp)
        y[rows[rows >= 0]] = pack([values], [shape], inputs.width)[rows >= 0]
    return y


def _spread_at(system: System, infected: Indices, point: Point) -> Floats:
    """The Jacobian among the infected; or for a large model, its product with one vector."""
    if system.is_large and (rule := sparse_rule(system, "rates", point[2], len(infected))):
        return np.asarray(abs(SparseJacobians(system, rule, infected, point).matrices[0]) @ (1.5 + np.sin(infected)))
    return system.jacobian_block(infected, *point)


class _Search:
    """Follows the uninfected states to rest with ever longer implicit steps, which keep any conserved total."""

    def __init__(self, system: System, p: SimpleNamespace, y: Floats, freedom: Floats | None) -> None:
        self.system, self.p, self.y, self.freedom = system, p, y, freedom
        self.rows = np.flatnonzero(~rows_with_role(system, "infected")[: system.visible])
        self.matters = ~rows_with_role(system, "tally")[self.rows]
        self.counted = system.is_compartment[self.rows]
        self.rule = None
        if system.is_large and freedom is None:
            self.rule = sparse_rule(system, "rates", p, len(self.rows))

    def look(self, members: Indices) -> tuple[Floats, Any, Mask]:
        """The rates and Jacobian of the uninfected states, and which are at rest as far as rounding can tell."""
        system, rows = self.system, self.rows
        t, p = np.float64(system.start), select_members(self.p, members)
        y = with_trace(system, self.y[:, members], p)
        point = (t, y, p, switches_of(system).settle(t, y, p)[0])
        f = system.rates(*point)[rows]
        jacobians = self._jacobians(point)
        self.turnover = pack(system.call("turnover", *point), system.state_shapes, len(members))[rows] + jacobians.gross
        return f, jacobians, np.abs(f) <= 4e-15 * self.turnover + 1e-60

    def _jacobians(self, point: Point) -> Any:
        system = self.system
        if system.is_large and self.rule:
            return SparseJacobians(system, self.rule, self.rows, point)
        return DenseJacobians(system, self.rows, point, self.freedom)

    def run(self) -> dict[int, str]:
        everyone = np.arange(self.y.shape[1])
        start = self.y[self.rows]
        problems = self._relax(everyone)
        # A population may die out only because it starts too small.
        for boost in (1e3, 1e9):
            extinct = np.array([member for member, why in problems.items() if "dies" in why], dtype=np.intp)
            if extinct.size:
                self.y[np.ix_(self.rows, extinct)] = start[:, extinct] * boost
                for member in set(extinct.tolist()) - self._relax(extinct).keys():
                    del problems[member]
        return problems

    def settle_shares(self, member: int, start: Floats) -> float:
        """Scale a population that has grown back to its first total, and give its rate of growth.

        That is 0 unless its shares have settled, and infection spreads alike at either size.
        """
        system, members, living = self.system, np.array([member]), self.matters & self.counted
        f, _, at_rest = self.look(members)
        x, grown = self.y[self.rows[living], member], self.y[:, members]
        rate = f[living, 0].sum() / x.sum()
        is_settled = (np.abs(f[living, 0] - rate * x) <= 1e-9 * self.turnover[living, 0]).all()
        if not (rate > 1e-30 and is_settled and at_rest[self.matters & ~self.counted].all()):
            return 0.0
        shrunk, t, p = grown.copy(), np.float64(system.start), select_members(self.p, members)
        shrunk[self.rows[living], 0] = x * (start[self.rows[living]].sum() or 1) / x.sum()
        shrunk[self.rows[~self.matters], 0] = start[self.rows[~self.matters]]
        infected = np.flatnonzero(rows_with_role(system, "infected"))
        large, small = (
            _spread_at(system, infected, (t, y, p, switches_of(system).settle(t, y, p)[0]))
            for y in (with_trace(system, grown, p), with_trace(system, shrunk, p))
        )
        if not np.allclose(large, small, rtol=1e-9, atol=1e-30):
            return 0.0
        self.y[:, members] = shrunk
        return float(rate)

    def _relax(self, members: Indices) -> dict[int, str]:
        if not self.matters.any():
            return {}
        everyone, problems = members, {}
        start = self.y[np.ix_(self.rows, members)]
        peak, h, last_move = np.abs(start), np.zeros(len(members)), np.zeros(len(members))
        is_fed = np.zeros(self.y[self.rows].shape, dtype=bool)
        last_sizes = np.zeros(0)
        for _ in range(_MOST_ROUNDS):
            x = self.y[np.ix_(self.rows, members)]
            f, jacobians, at_rest = self.look(members)
            # A state that was taken to have vanished, but is still fed, belongs at a tiny value, as the very old do.
            is_fed[:, members] |= (x == 0) & (f > 0) & (peak > 0)
            pace = np.maximum(jacobians.largest, self.turnover.max(axis=0) / (np.abs(x).max(axis=0) + 1))
            growth = growth_rate(jacobians, 1e-11 * pace)
            is_still = np.asarray(at_rest[self.matters].all(axis=0))
            h = np.minimum(np.where(h > 0, h, 1 / (pace + 1e-300)), np.minimum(0.5 / growth, 1e13 / pace))
            move = np.zeros(x.shape) if is_still.all() else implicit_move(x, f, jacobians, self.turnover, h)
            for member in np.flatnonzero(is_still & (growth > 0)):
                move[:, member] = nudge(jacobians.growing_direction(member), x[:, member])
            is_settled = is_still & (growth == 0)
            is_fine = np.isfinite(move).all(axis=0) & (x + move >= -1e-12 * peak)[self.counted].all(axis=0)
            # A variable pauses at zero, which is often where it belongs, and which a long step would overshoot.
            x = np.where(is_fine & ~is_settled, np.where(x * (x + move) < 0, 0, x + move), x)
            peak = np.maximum(peak, np.abs(x))
            x[
                (np.abs(x) < 1e-17 * peak * ~is_fed[:, members])
                | (np.abs(x) < 1e-60)
                | (self.counted[:, None] & (x < 0))
            ] = 0
            self.y[np.ix_(self.rows, members)] = x
            # Longer steps than convergence needs would only magnify rounding in a conserved total.
            size = np.abs(move[self.matters]).max(axis=0)
            # Where the equations are linear, the way to rest does not matter, and a large model's steps are dear.
            stride = (
                np.clip(1e7 / (h * pace), 8, 1000) if self.rule and np.array_equal(jacobians.sizes, last_sizes) else 8
            )
            h *= np.where(is_fine, np.where(size < 0.01 * last_move, 1, stride), 0.2)
            last_move, last_sizes = size, jacobians.sizes
            going = ~is_settled & (peak[self.matters].max(axis=0) < 1e60) & np.isfinite(f).all(axis=0)
            for place in np.flatnonzero(~going & ~is_settled):
                problems[int(members[place])] = self._restless(f[:, place], x[:, place])
            members, peak, h, last_move, f, x = (
                members[going],
                peak[:, going],
                h[going],
                last_move[going],
                f[:, going],
                x[:, going],
            )
            if not members.size:
                break
        problems |= {int(member): self._restless(f[:, place], x[:, place]) for place, member in enumerate(members)}
        return self._doubt(everyone, start) | problems

    def _restless(self, f: Floats, x: Floats) -> str:
        row = int(np.nan_to_num(np.where(self.matters, np.abs(f), 0), nan=np.inf).argmax())
        name = self.system.row_names[self.rows[row]]
        if not np.isfinite(f[row]):
            return f"the rate of '{name}' is not a number without infection"
        return f"without infection, '{name}' {'grows without end' if f[row] > 0 and x[row] > 1e12 else 'never settles'}"

    def _doubt(self, members: Indices, start: Floats) -> dict[int, str]:
        """States at rest that are no answer: the empty one, and one that depends on the path taken to it."""
        x = self.y[np.ix_(self.rows, members)]
        problems = {}
        moved = np.flatnonzero((x != start).any(axis=0) & np.isfinite(x).all(axis=0))
        if moved.size and len(x) <= 200:
            jacobian = self.look(members[moved])[1].matrices[:, self.matters][:, :, self.matters]
            scale = np.abs(jacobian).max(axis=2, keepdims=True) + 1e-300
            left, sizes, _ = np.linalg.svd(jacobian / scale)
            totals = left * (scale.min(axis=1, keepdims=True) / scale)
            change, amount = (
                (values[self.matters][:, moved]).T[:, :, None] for values in (x - start, np.abs(x) + np.abs(start))
            )
            drifts = np.abs((totals * change).sum(axis=1)) > 1e-6 * (np.abs(totals) * amount).sum(axis=1)
            for member in members[moved[(drifts & (sizes < 1e-13)).any(axis=1)]]:
                problems[int(member)] = "the state that the population settles in depends on how it gets there"
            roots = np.linalg.eigvals(jacobian)
            for member in members[
                moved[(np.abs(roots.imag) > 1e9 * np.abs(roots.real) + 1e-7 * scale.max(axis=1)).any(axis=1)]
            ]:
                problems[int(member)] = "without infection, the state goes round a cycle for ever"
        living = self.matters & self.counted
        if living.any():
            for member in members[~x[living].any(axis=0)]:
                problems[int(member)] = "without infection, the population dies out or leaves for good"
        return problems
