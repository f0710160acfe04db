"""Where the infected come from: the uninfected compartments whose flows lead to each infected state."""

from collections.abc import Iterable
from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.system import Floats, Indices, Mask, System, pack, runs_from, unpack

Origins = dict[int, list[int]]


def rows_with_role(system: System, role: str) -> Mask:
    return np.repeat([term.role == role for term in system.states], system.state_sizes)


def _infection_links(system: System, y: Floats, p: SimpleNamespace) -> tuple[Indices, Indices, Mask]:
    """The rows at the two ends of each flow into infection, and for which members its rate can be other than 0."""
    filled = np.where(system.is_compartment[:, None] & (y <= 0), 0.01 * np.abs(y).max(axis=0) + 1e-6, y)
    with np.errstate(all="ignore"):
        blocks = list(system.routines["links"](np.float64(system.start), unpack(filled, system.state_shapes), p))
    shapes = [np.shape(rows)[:-1] for rows in blocks[::3]]
    if "links" not in system.cache:
        system.cache["links"] = [pack(blocks[end::3], shapes, 1)[:, 0].astype(np.intp) for end in (0, 1)]
    sources, targets = system.cache["links"]
    is_real = sources >= 0
    is_open = pack(blocks[2::3], shapes, y.shape[1]) != 0
    return (sources, targets, is_open) if is_real.all() else (sources[is_real], targets[is_real], is_open[is_real])


def _led_to(system: System, starts: Indices, tails: Indices, heads: Indices) -> Mask:
    """What the links lead to from these rows. The tails are in order."""
    seen, frontier = np.zeros(system.size, dtype=bool), starts
    while frontier.size:
        firsts = np.searchsorted(tails, frontier)
        found = heads[runs_from(firsts, np.searchsorted(tails, frontier, "right") - firsts)]
        frontier = np.unique(found[~seen[found]])
        seen[frontier] = True
    return seen


def _origins_along(system: System, sources: Indices, targets: Indices, rows: Iterable[int]) -> Origins:
    feeders: Origins = {}
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        feeders.setdefault(target, []).append(source)
    infected, origins = set(np.flatnonzero(rows_with_role(system, "infected")).tolist()), {}
    for row in rows:
        seen, frontier = {row}, {row}
        while frontier:
            frontier = {feeder for state in frontier for feeder in feeders.get(state, ())} - seen
            seen |= frontier
        origins[row] = sorted(seen - infected)
    return origins


def all_origins(system: System, inputs: Inputs, rows: Iterable[int]) -> Origins:
    return _origins_along(system, *_infection_links(system, inputs.y, inputs.p)[:2], rows)


def likeliest_origins(system: System, inputs: Inputs, rows: Iterable[int]) -> list[tuple[Mask, Origins]]:
    """For groups of members, where these infected came from: within their own stratum if they can have, and along flows
    that are not switched off if they can have."""
    sources, targets, is_open = _infection_links(system, inputs.y, inputs.p)
    arrays = np.repeat(np.arange(len(system.states)), system.state_sizes)
    is_within_stratum = arrays[sources] != arrays[targets]
    is_uniform = (is_open == is_open[:, :1]).all()
    groups, wanted = [], list(rows)
    for pattern in is_open[:, :1].T if is_uniform else np.unique(is_open.T, axis=0):
        found: Origins = {row: [] for row in wanted}
        for chosen in (pattern & is_within_stratum, pattern, is_within_stratum, pattern | True):
            if lacking := [row for row in found if not found[row]]:
                found |= _origins_along(system, sources[chosen], targets[chosen], lacking)
        groups.append((np.asarray((pattern[:, None] == is_open).all(axis=0)), found))
    return groups


def susceptible_rows(system: System, y: Floats, p: SimpleNamespace) -> Indices:
    """The uninfected compartments from which a flow leads into infection."""
    if "susceptible" not in system.cache:
        is_source = np.zeros(system.size, dtype=bool)
        is_source[_infection_links(system, y, p)[0]] = True
        system.cache["susceptible"] = np.flatnonzero(is_source & ~rows_with_role(system, "infected"))
    rows: Indices = system.cache["susceptible"]
    return rows


def out_of_reach(system: System, y: Floats, p: SimpleNamespace) -> Mask:
    """The infected states that nobody can enter, because all that leads to them is empty."""
    rows, empty = susceptible_rows(system, y, p), np.zeros(y.shape, dtype=bool)
    is_filled = y[rows] != 0
    if is_filled.all():
        return empty
    for pattern in is_filled.T if y.shape[1] == 1 else np.unique(is_filled.T, axis=0):
        known = system.cache.setdefault("out of reach", {})
        if pattern.tobytes() not in known:
            sources, targets, _ = _infection_links(system, y, p)
            order = np.argsort(sources)
            from_any, from_filled = (
                _led_to(system, own, sources[order], targets[order]) for own in (rows, rows[pattern])
            )
            known = system.cache["out of reach"] = (known if len(known) < 100 else {}) | {
                pattern.tobytes(): from_any & ~from_filled
            }
        empty[:, (is_filled == pattern[:, None]).all(axis=0)] = known[pattern.tobytes()][:, None]
    return empty


def traced_back(system: System, inputs: Inputs) -> Floats:
    """The initial state, with whoever starts infected returned to where they came from."""
    y, seeded = inputs.y.copy(), np.flatnonzero(rows_with_role(system, "infected") & inputs.y.any(axis=1))
    for members, origins in likeliest_origins(system, inputs, seeded.tolist()):
        for row, sources in origins.items():
            if len(sources) == 1:
                y[sources[0]] += members * inputs.y[row]
            elif sources:
                weights = inputs.y[sources] + (inputs.y[sources].sum(axis=0) == 0)
                y[sources] += members * inputs.y[row] * weights / weights.sum(axis=0)
    return y
