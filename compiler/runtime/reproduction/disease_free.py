"""Finding the disease-free equilibrium of each member."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.linear import solve_each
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


def rows_with_role(system: System, role: str) -> Mask:
    return np.array([term.role == role for term in system.row_terms])


def _infection_links(system: System, y: Floats, p: SimpleNamespace) -> tuple[Indices, Indices, Mask]:
    """The rows at the two ends of each flow into infection, and for which members its rate can be other than 0."""
    filled = np.where(system.is_compartment[:, None] & (y <= 0), 0.01 * np.abs(y).max(axis=0) + 1e-6, y)
    blocks = list(system.routines["links"](np.float64(system.start), unpack(filled, system.state_shapes), p))
    shapes = [np.shape(rows)[:-1] for rows in blocks[::3]]
    sources, targets = (pack(blocks[end::3], shapes, 1)[:, 0].astype(np.intp) for end in (0, 1))
    is_real = sources >= 0
    return sources[is_real], targets[is_real], pack(blocks[2::3], shapes, y.shape[1])[is_real] != 0


def _reaching(system: System, sources: Indices, targets: Indices) -> dict[int, list[int]]:
    """For each infected state, the uninfected compartments from which these links lead to it."""
    key = f"origins {hash((sources.tobytes(), targets.tobytes()))}"
    if key not in system.cache:
        feeders: dict[int, set[int]] = {
            row: set() for row in np.flatnonzero(rows_with_role(system, "infected")).tolist()
        }
        for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
            feeders[target].add(source)
        origins = {}
        for row in feeders:
            seen = frontier = {row}
            while frontier:
                frontier = {feeder for state in frontier for feeder in feeders.get(state, ())} - seen
                seen |= frontier
            origins[row] = sorted(seen - feeders.keys())
        system.cache[key] = origins
    found: dict[int, list[int]] = system.cache[key]
    return found


def all_origins(system: System, y: Floats, p: SimpleNamespace) -> dict[int, list[int]]:
    if "origins" not in system.cache:
        system.cache["origins"] = _reaching(system, *_infection_links(system, y, p)[:2])
    found: dict[int, list[int]] = system.cache["origins"]
    return found


def likeliest_origins(system: System, inputs: Inputs) -> list[tuple[Mask, dict[int, list[int]]]]:
    """For groups of members, where the infected came from: within their own stratum if they can have, and along flows
    that are not switched off if they can have."""
    with np.errstate(all="ignore"):
        sources, targets, is_open = _infection_links(system, inputs.y, inputs.p)
    arrays = np.array([system.first_rows[term.name] for term in system.row_terms])
    is_within_stratum = arrays[sources] != arrays[targets]
    is_uniform = (is_open == is_open[:, :1]).all()
    groups = []
    for pattern in is_open[:, :1].T if is_uniform else np.unique(is_open.T, axis=0):
        found: dict[int, list[int]] = {}
        for chosen in (pattern & is_within_stratum, pattern, is_within_stratum, pattern | True):
            if not found or not all(found.values()):
                found = {
                    row: found.get(row) or rows
                    for row, rows in _reaching(system, sources[chosen], targets[chosen]).items()
                }
        groups.append((np.asarray((pattern[:, None] == is_open).all(axis=0)), found))
    return groups


def out_of_reach(system: System, y: Floats, p: SimpleNamespace) -> Mask:
    """The infected states that nobody can enter, because all that leads to them is empty."""
    empty = np.zeros(y.shape, dtype=bool)
    for row, sources in all_origins(system, y, p).items():
        empty[row] = bool(sources) & ~y[sources].any(axis=0)
    return empty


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


def traced_back(system: System, inputs: Inputs) -> Floats:
    """The initial state, with whoever starts infected returned to where they came from."""
    y = inputs.y.copy()
    for members, origins in likeliest_origins(system, inputs):
        for row, sources in origins.items():
            if sources and inputs.y[row].any():
                weights = inputs.y[sources] + (inputs.y[sources].sum(axis=0) == 0)
                y[sources] += members * inputs.y[row] * weights / weights.sum(axis=0)
    return y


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
    _, jacobian, at_rest = search.look(np.arange(inputs.width))
    unbounded, immune = np.zeros(y.shape, dtype=bool), np.zeros(y.shape, dtype=bool)
    if not by_hand:
        unbounded[search.rows] = ~at_rest & ~(search.matters[:, None] & (growth > 0))
        immune[search.rows] = ~jacobian.any(axis=1).T & at_rest
        immune &= (inputs.y > 0) & system.is_compartment[:, None]
        immune[[row for sources in all_origins(system, inputs.y, inputs.p).values() for row in sources]] = False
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


class _Search:
    """Follows the uninfected states to rest with ever longer implicit steps, which keep any conserved total."""

    def __init__(self, system: System, p: SimpleNamespace, y: Floats, freedom: Floats | None) -> None:
        self.system, self.p, self.y, self.freedom = system, p, y, freedom
        self.rows = np.flatnonzero(~rows_with_role(system, "infected")[: system.visible])
        self.matters = ~rows_with_role(system, "tally")[self.rows]
        self.counted = system.is_compartment[self.rows]

    def look(self, members: Indices) -> tuple[Floats, Floats, Mask]:
        """The rates and Jacobian of the uninfected states, and which are at rest as far as rounding can tell."""
        system, rows = self.system, self.rows
        t, p = np.float64(system.start), select_members(self.p, members)
        y = with_trace(system, self.y[:, members], p)
        point = (t, y, p, switches_of(system).settle(t, y, p)[0])
        f = system.rates(*point)[rows]
        jacobian = system.jacobian_block(rows, *point)
        jacobian[np.abs(jacobian) < 1e-60] = 0  # all that the trace of infection adds
        turnover = pack(system.call("turnover", *point), system.state_shapes, len(members))[rows]
        self.turnover = turnover + np.einsum("mij,jm->im", np.abs(jacobian), np.abs(y[rows]))
        jacobian = jacobian if self.freedom is None else jacobian @ self.freedom
        return f, jacobian, np.abs(f) <= 4e-15 * self.turnover + 1e-60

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
            system.jacobian_block(infected, t, y, p, switches_of(system).settle(t, y, p)[0])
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
        for _ in range(_MOST_ROUNDS):
            x = self.y[np.ix_(self.rows, members)]
            f, jacobian, at_rest = self.look(members)
            # A state that was taken to have vanished, but is still fed, belongs at a tiny value, as the very old do.
            is_fed[:, members] |= (x == 0) & (f > 0) & (peak > 0)
            pace = np.maximum(
                np.abs(jacobian).max(axis=(1, 2)), self.turnover.max(axis=0) / (np.abs(x).max(axis=0) + 1)
            )
            growth = _growth_rate(jacobian, 1e-11 * pace)
            is_still = np.asarray(at_rest[self.matters].all(axis=0))
            h = np.minimum(np.where(h > 0, h, 1 / (pace + 1e-300)), np.minimum(0.5 / growth, 1e13 / pace))
            move = solve_each(np.eye(len(x)) / h[:, None, None] - jacobian, f.T[:, :, None])[:, :, 0].T
            if not is_still.all():
                _keep_totals(move, x, f, jacobian, self.turnover)
            for member in np.flatnonzero(is_still & (growth > 0)):
                move[:, member] = _nudge(jacobian[member], x[:, member])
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
            h *= np.where(is_fine, np.where(size < 0.01 * last_move, 1, 8), 0.2)
            last_move = size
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
            jacobian = self.look(members[moved])[1][:, self.matters][:, :, self.matters]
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


def _keep_totals(move: Floats, x: Floats, f: Floats, jacobian: Floats, turnover: Floats) -> None:
    """Take out of a long step the rounding that would change the total of a closed group of states."""
    linked = np.asarray(jacobian.any(axis=0))
    linked |= linked.T
    unseen = linked.any(axis=0)
    while unseen.any():
        group = frontier = np.asarray(np.arange(len(x)) == unseen.argmax())
        while frontier.any():
            frontier = linked[frontier].any(axis=0) & ~group
            group = group | frontier
        unseen &= ~group
        block = jacobian[:, group][:, :, group]
        is_closed = (np.abs(block.sum(axis=1)) <= 4e-15 * np.abs(block).sum(axis=1)).all(axis=1)
        is_closed &= np.abs(f[group].sum(axis=0)) <= 4e-15 * turnover[group].sum(axis=0)
        weights = np.abs(x + move)[group]
        move[group] -= is_closed * move[group].sum(axis=0) * weights / (weights.sum(axis=0) + 1e-300)


def _growth_rate(jacobian: Floats, noise: Floats) -> Floats:
    """The largest real part of an eigenvalue, or 0 if that is no more than noise."""
    diagonal = np.einsum("mii->mi", jacobian)
    # Gershgorin's bound settles the usual case, where flows only move or remove people.
    growth = np.asarray((np.abs(jacobian).sum(axis=1) - np.abs(diagonal) + diagonal).max(axis=1))
    unsure = growth > noise
    if unsure.any():
        growth[unsure] = np.linalg.eigvals(jacobian[unsure]).real.max(axis=1)
    return np.where(growth > noise, growth, 0)


def _nudge(jacobian: Floats, x: Floats) -> Floats:
    """A small move away from an unstable state, in the direction that fills its empty compartments."""
    values, vectors = np.linalg.eig(jacobian)
    direction = vectors[:, values.real.argmax()].real
    sign = math.copysign(1, direction[x == 0].sum() or direction.sum())
    return np.asarray(sign * 1e-6 * (np.abs(x).max() or 1) * direction)
