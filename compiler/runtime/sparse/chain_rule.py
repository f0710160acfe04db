"""Putting a sparse Jacobian together from the partial derivatives of each statement.

A sum over many states, such as the whole population, would fill every row that reads it. So it is kept apart as a
hub: one more unknown, whose own row holds its derivatives.
"""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.system import Floats, Indices, Mask, Shape, System, runs_from

_MOST_INLINED = 32


@dataclass
class Links:
    """Links from `sources` to `targets`. For each block of them: its shape, and which turns of its loops are listed."""

    targets: Indices
    sources: Indices
    shapes: list[Shape]
    turns: list[Indices]

    def only(self, kept: Mask) -> "Links":
        """A block without loops keeps its link regardless."""
        parts = np.split(kept, np.cumsum([len(turns) for turns in self.turns])[:-1]) if self.turns else []
        parts = [part | (not shape) for part, shape in zip(parts, self.shapes, strict=True)]
        kept = np.concatenate([kept[:0], *parts])
        turns = [turns[part] for turns, part in zip(self.turns, parts, strict=True)]
        return Links(self.targets[kept], self.sources[kept], self.shapes, turns)

    def values(self, blocks: list[Any]) -> Floats:
        """Those of the listed links, from a routine's blocks for one member."""
        parts = zip(blocks, self.shapes, self.turns, strict=True)
        return np.concatenate([[], *(_at_turns(*part) for part in parts)])


def _at_turns(block: Any, shape: Shape, turns: Indices) -> Floats:
    whole = np.broadcast_to(block, (*shape, np.shape(block)[-1] if np.ndim(block) else 1))[..., 0]
    return np.asarray(whole[np.unravel_index(turns, shape)] if len(shape) > 1 else whole.reshape(-1)[turns])


def listed_links(system: System, routine: str, p: SimpleNamespace) -> Links:
    """Those that any member uses. The same object is given again for as long as the tables have the same zeros."""
    with np.errstate(all="ignore"):
        blocks = system.routines[routine](p)
    masks = [_any_member(mask) for mask in blocks[2::3]] if blocks else []
    key = b"".join(np.packbits(mask).tobytes() for mask in masks)
    known: tuple[bytes, Links] | None = system.cache.get(routine)
    if known is None or known[0] != key:
        shapes = [np.shape(mask)[:-1] for mask in blocks[2::3]] if blocks else []
        turns = [np.flatnonzero(np.broadcast_to(mask, shape)) for mask, shape in zip(masks, shapes, strict=True)]
        links = Links(np.arange(0), np.arange(0), shapes, turns)
        if blocks:
            links.targets, links.sources = (links.values(blocks[end::3]).astype(np.intp) for end in (0, 1))
        known = system.cache[routine] = key, links
    return known[1]


def _any_member(mask: Any) -> Mask:
    """Without the axes along which it only repeats."""
    mask = np.atleast_1d(mask)
    mask = mask[tuple(slice(None if stride else 1) for stride in mask.strides)]
    return np.asarray(mask[..., 0] != 0 if mask.shape[-1] == 1 else (mask != 0).any(axis=-1))


def depths_of(links: Links, node_count: int) -> Indices:
    """For each node, the longest chain of links that ends there."""
    depths = np.zeros(node_count, dtype=np.intp)
    while (is_short := depths[links.targets] <= depths[links.sources]).any():
        np.maximum.at(depths, links.targets[is_short], depths[links.sources[is_short]] + 1)
    return depths


@dataclass
class ChainRule:
    """A work array starts with the partials and a 1. Each column of `products` adds two cells' product to a third.

    The entry at `rows` and `columns` is then in `cells`. Hubs come after the results, and after the states.
    """

    links: Links
    products: list[Indices]
    rows: Indices
    columns: Indices
    cells: Indices
    cell_count: int
    hub_count: int
    cache: dict[str, Any] = field(default_factory=dict)

    def entries(self, partials: list[Any]) -> Floats:
        work = np.zeros(self.cell_count)
        work[: len(self.links.targets) + 1] = np.append(self.links.values(partials), 1)
        for sums, outer, inner in self.products:
            # A branch that is not taken has a partial of 0, and what it reads may be no number.
            np.add.at(work, sums, np.where(work[outer] == 0, 0, work[outer] * work[inner]))
        return work[self.cells]


def chain_rule(system: System, name: str, p: SimpleNamespace) -> ChainRule:
    """For the routine "rates" or "infection"."""
    links = listed_links(system, f"{name}_sparsity", p)
    known: tuple[Links, ChainRule] | None = system.cache.get(f"{name}_chain_rule")
    if known is None or known[0] is not links:
        results = system.size if name == "rates" else 2 * sum(term.role == "infected" for term in system.row_terms)
        known = system.cache[f"{name}_chain_rule"] = links, plan_chain_rule(links, system.size, results)
    return known[1]


def plan_chain_rule(links: Links, inputs: int, results: int) -> ChainRule:
    node_count = max(inputs + results, links.targets.max(initial=0) + 1, links.sources.max(initial=0) + 1)
    moves = np.arange(node_count) < inputs
    while (is_new := moves[links.sources] & ~moves[links.targets]).any():
        moves[links.targets[is_new]] = True
    links = links.only(moves[links.sources])
    one, hub_count, products = len(links.targets), 0, []
    # Each node's derivatives are a run of these columns and cells.
    starts, counts = np.arange(node_count), (np.arange(node_count) < inputs).astype(np.intp)
    columns, cells, cell_count = np.arange(inputs), np.full(inputs, one), one + 1
    entries, levels = [np.zeros((3, 0), dtype=np.intp)], depths_of(links, node_count)[links.targets]
    for level in range(1, levels.max(initial=0) + 1):
        chosen = np.flatnonzero(levels == level)
        lengths = counts[links.sources[chosen]]
        inner, outer = runs_from(starts[links.sources[chosen]], lengths), np.repeat(chosen, lengths)
        pairs, sums = np.unique(links.targets[outer] << 32 | columns[inner], return_inverse=True)
        products.append(np.array([cell_count + sums, outer, cells[inner]]))
        owners, new_columns, new_cells = pairs >> 32, pairs & 0xFFFFFFFF, cell_count + np.arange(len(pairs))
        nodes, firsts, sizes = np.unique(owners, return_index=True, return_counts=True)
        is_result = nodes < inputs + results
        is_hub = ~is_result & (sizes > _MOST_INLINED)
        hubs = hub_count + np.cumsum(is_hub) - 1
        rows = np.repeat(np.where(is_hub, results + hubs, nodes - inputs), sizes)
        entries.append(np.array([rows, new_columns, new_cells])[:, np.repeat(is_result | is_hub, sizes)])
        starts[nodes] = len(columns) + np.where(is_hub, len(pairs) + hubs - hub_count, firsts)
        counts[nodes] = np.where(is_hub, 1, sizes)
        columns = np.concatenate([columns, new_columns, inputs + hubs[is_hub]])
        cells = np.concatenate([cells, new_cells, np.full(is_hub.sum(), one)])
        cell_count, hub_count = cell_count + len(pairs), hub_count + int(is_hub.sum())
    rows, columns, cells = np.concatenate(entries, axis=1)
    return ChainRule(links, products, rows, columns, cells, cell_count, hub_count)
