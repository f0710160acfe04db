"""Planning a large exact run for the kernel: for each flow, what its event changes and which updates must follow."""

import enum
from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.sparse.chain_rule import Links, listed_links
from cmpc.compiler.runtime.system import Indices, System, runs_from

# What reads a value with more readers than this is listed once, rather than for each state that the value reads.
_MOST_READERS = 64
_MOST_LISTED = 10_000_000
_END, _PASS_ON = -1, -2


class Role(enum.IntEnum):
    """What an update gives. A timed one waits until an event is proposed that needs it."""

    VALUE = 0
    TERM = 1
    TIMED_VALUE = 2
    TIMED_TERM = 3
    TRUE_PROPENSITY = 4
    PROPENSITY = 5
    DRIFT = 6
    SWITCH = 7
    TRIGGER = 8


def dependency_plan(system: System, p: SimpleNamespace) -> bytes:
    """As `read_plan` in the kernel expects it. It is empty where the lists would be too long."""
    links = [listed_links(system, name, p) for name in ("update_targets", "update_sources", "arrows")]
    known: tuple[list[Links], bytes] | None = system.cache.get("dependencies")
    if known is None or any(old is not new for old, new in zip(known[0], links, strict=True)):
        try:
            known = links, _dependencies(system.size, *links)
        except OverflowError:
            known = links, b""
        system.cache["dependencies"] = known
    return known[1]


def _dependencies(size: int, writes: Links, reads: Links, arrows: Links) -> bytes:
    """Here an update is one turn of one assignment. They are numbered in the order in which they must be made."""
    targets, roles, counts = writes.targets, writes.sources, np.array([len(turns) for turns in writes.turns])
    updates, is_timed = np.arange(len(roles)), (roles >= Role.TIMED_VALUE) & (roles <= Role.TRUE_PROPENSITY)
    own = np.concatenate([updates[:0], *(np.arange(len(turns)) for turns in reads.turns)])
    readers, nodes = (np.cumsum(counts) - counts)[reads.targets] + own, reads.sources
    # Results are no nodes, and nothing reads them.
    written = np.where(roles <= Role.TIMED_TERM, targets, -1)
    flows, is_term = targets[roles == Role.PROPENSITY], (roles == Role.TERM) | (roles == Role.TIMED_TERM)
    slots = np.where(is_term, np.cumsum(is_term) - 1, np.searchsorted(flows, targets))

    eager = ~is_timed[readers]
    hubs = size + np.flatnonzero(np.bincount(nodes[eager], minlength=size)[size:] > _MOST_READERS)
    stops = np.where(np.isin(written, hubs), -1, written)
    owners, members = _closures(np.append(np.arange(size), hubs), nodes[eager], readers[eager], stops)
    calls = np.unique((owners << 32 | np.searchsorted(hubs, written[members]))[stops[members] != written[members]])

    # Going upstream, an update leads to the timed ones that write what it reads.
    proposed, writers = np.flatnonzero(roles == Role.TRUE_PROPENSITY), np.flatnonzero(is_timed & (written >= 0))
    needy, needed = _followed(readers[~eager], nodes[~eager], written[writers], writers)
    askers, upstream = _closures(proposed, needy, needed, updates)
    first_timed = size + len(hubs)
    everything = first_timed + len(proposed) + is_timed
    lists = [owners, first_timed + askers, first_timed + np.arange(len(proposed)), everything]
    listed = np.concatenate([members, upstream, proposed, updates])
    steps = np.column_stack([np.repeat(np.arange(len(counts)), counts), np.concatenate(writes.turns), slots])[listed]
    list_count = first_timed + len(proposed) + 2
    passes = np.column_stack([np.full(len(calls), _PASS_ON), calls & 0xFFFFFFFF, 0 * calls])
    numbers = np.concatenate([*lists, calls >> 32, np.arange(list_count)])
    order = np.argsort(numbers, kind="stable")
    steps = np.concatenate([steps, passes, np.full((list_count, 3), _END)])[order]
    starts = np.searchsorted(numbers[order], np.arange(list_count))

    order = np.argsort(arrows.sources, kind="stable")
    leaves, (amounts, rows) = np.searchsorted(flows, arrows.sources[order]), np.divmod(arrows.targets[order], 2**32)
    ranks = np.arange(len(leaves)) - np.searchsorted(leaves, leaves)
    changes = np.zeros((len(flows), ranks.max(initial=0) + 1, 3), dtype=np.intp)
    changes[leaves, ranks] = np.column_stack([rows, amounts, starts[rows]])
    checks = np.full(len(flows), -1)
    checks[slots[proposed]] = starts[first_timed:-2]
    records = np.column_stack([flows, checks, changes.reshape(len(flows), 3 * changes.shape[1])])
    head = np.array([is_term.sum(), changes.shape[1], *starts[-2:], len(updates)])
    return packed_sections(head, records, np.column_stack([hubs, starts[size:first_timed]]), steps)


def packed_sections(*sections: Indices) -> bytes:
    """Each as its number of rows, and then its numbers."""
    return b"".join(np.append(len(section), section).astype(np.int32).tobytes() for section in sections)


def _followed(owners: Indices, keys: Indices, tails: Indices, heads: Indices) -> tuple[Indices, Indices]:
    """For each link whose tail is one of the keys: that key's owner, and the link's head."""
    order = np.argsort(tails, kind="stable")
    firsts, ends = (np.searchsorted(tails[order], keys, side) for side in ("left", "right"))
    if (ends - firsts).sum() > _MOST_LISTED:
        raise OverflowError
    return np.repeat(owners, ends - firsts), heads[order[runs_from(firsts, ends - firsts)]]


def _closures(starts: Indices, tails: Indices, heads: Indices, onward: Indices) -> tuple[Indices, Indices]:
    """Pairs, in order, of a start's place and an update that links lead to. `onward` is the tail that follows each."""
    owners, keys, found = np.arange(len(starts)), starts, [starts[:0]]
    while keys.size:
        owners, members = _followed(owners, keys, tails, heads)
        found.append(np.unique(owners << 32 | members))
        owners, keys = found[-1] >> 32, onward[found[-1] & 0xFFFFFFFF]
    pairs = np.unique(np.concatenate(found))
    return pairs >> 32, pairs & 0xFFFFFFFF
