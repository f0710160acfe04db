"""Planning the kernel's sparse factorisation: the order of the unknowns, and where each entry of the factors lies.

Columns with nearly the same rows below the diagonal form a supernode, which is stored and worked on as a dense panel.
"""

import itertools
from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.native.dependencies import packed_sections
from cmpc.compiler.runtime.sparse.bordered import fill_reducing_order, has_scipy
from cmpc.compiler.runtime.sparse.chain_rule import ChainRule, chain_rule
from cmpc.compiler.runtime.system import Indices, System

_NARROW, _WIDEST = 8, 32


def sparse_plan(system: System, p: SimpleNamespace) -> bytes:
    """As `read_plan` in the kernel expects it."""
    rule = chain_rule(system, "rates", p)
    if "plan" not in rule.cache:
        rule.cache["plan"] = _plan(system, rule)
    plan: bytes = rule.cache["plan"]
    return plan


def _plan(system: System, rule: ChainRule) -> bytes:
    size = system.size + rule.hub_count
    if has_scipy():
        order = fill_reducing_order(rule.rows, rule.columns, size)
    else:
        # Stratum by stratum, which gives a narrow band where only neighbours meet.
        strata = [np.linspace(0, 1, len(term.element_names), False) + (not term.shape) for term in system.states]
        order = np.argsort(np.concatenate([*strata, np.full(rule.hub_count, 2)]), kind="stable")
    order = order[_postorder(_parents(_neighbours(rule, order, np.minimum)))]
    firsts, panel_rows = _supernodes(_neighbours(rule, order, np.maximum))
    widths, heights = np.diff(firsts), np.array([len(rows) for rows in panel_rows])
    row_starts, cell_starts = (np.append(0, np.cumsum(counts)) for counts in (heights, widths * heights))
    if cell_starts[-1] >= 2**30:
        raise MemoryError("the solver's matrices do not fit in memory")
    owners, rows = np.repeat(np.arange(len(widths)), widths), np.concatenate(panel_rows)
    panels, places = np.repeat(np.arange(len(widths)), heights), np.argsort(order)

    def cells(row: Indices, column: Indices) -> Indices:
        """The upper factor follows the lower, and is stored transposed."""
        low, high = np.minimum(row, column), np.maximum(row, column)
        own = owners[low]
        within = np.searchsorted(panels << 32 | rows, own << 32 | high) - row_starts[own]
        return np.asarray(
            cell_starts[own] + (low - firsts[own]) * heights[own] + within + (row < column) * cell_starts[-1]
        )

    # A panel updates each later one in which some of its rows are columns.
    pairs, begins, counts = np.unique(panels << 32 | owners[rows], return_index=True, return_counts=True)
    sources, targets = pairs >> 32, pairs & 0xFFFFFFFF
    chosen = np.flatnonzero(sources != targets)
    chosen = chosen[np.argsort(targets[chosen], kind="stable")]
    updates = np.column_stack([sources, begins - row_starts[sources], counts])[chosen]
    update_starts = np.searchsorted(targets[chosen], np.arange(len(firsts)))
    products = np.concatenate([np.zeros((3, 0), dtype=np.intp), *rule.products], axis=1)
    listed = [
        np.append(len(turns), turns) for turns, shape in zip(rule.links.turns, rule.links.shapes, strict=True) if shape
    ]
    work = int(3 * products.shape[1] + (widths * heights**2).sum() / 6 + 16 * cell_starts[-1])
    sections = [
        np.array([rule.cell_count, len(rule.links.targets), work // 1000]),
        np.concatenate([[], *listed]),
        products.T,
        np.column_stack([rule.rows, rule.columns, rule.cells, cells(places[rule.rows], places[rule.columns])]),
        np.column_stack([places, cells(places, places)]),
        np.column_stack([firsts, row_starts, cell_starts, update_starts]),
        rows,
        updates,
    ]
    return packed_sections(*sections)


def _neighbours(rule: ChainRule, order: Indices, pick: np.ufunc) -> list[list[int]]:
    """For each unknown in this order, the earlier or the later ones that it shares an entry with."""
    places = np.argsort(order)
    first, second = places[rule.rows], places[rule.columns]
    others = pick(first, second)
    pairs = np.unique(((first + second - others) << 32 | others)[first != second])
    listed, ends = (pairs & 0xFFFFFFFF).tolist(), np.searchsorted(pairs >> 32, np.arange(len(order) + 1)).tolist()
    return [listed[start:end] for start, end in itertools.pairwise(ends)]


def _parents(earlier: list[list[int]]) -> list[int]:
    """The elimination tree, by Liu's algorithm. A root's parent is the number of unknowns."""
    size = len(earlier)
    parents, ancestors = [size] * size, [size] * size
    for column, neighbours in enumerate(earlier):
        for node in neighbours:
            while node < column:
                following, ancestors[node] = ancestors[node], column
                if following == size:
                    parents[node] = column
                node = following
    return parents


def _postorder(parents: list[int]) -> list[int]:
    """An order with the same fill, in which each unknown comes straight after its last child."""
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    for node, parent in enumerate(parents):
        children[parent].append(node)
    order, waiting = [], children[-1]
    while waiting:
        order.append(waiting.pop())
        waiting += children[order[-1]]
    return order[::-1]


def _supernodes(later: list[list[int]]) -> tuple[Indices, list[Indices]]:
    """The first column of each and then the end; and the rows of each, which start with its own columns."""
    firsts, panel_rows, below, zeros = [0], [], set[int](), 0
    inherited: dict[int, set[int]] = {}
    for column, neighbours in enumerate([*later, []]):
        rows, width = inherited.pop(column, set()).union(neighbours) - {column}, column - firsts[-1]
        zeros += width * len(rows - below)
        is_alike = zeros <= (_NARROW * width if width < _NARROW else 0) + 0.1 * width * len(below)
        if width and not (column in below and is_alike and width < _WIDEST):
            panel_rows.append(np.array([*range(firsts[-1], column), *sorted(below)]))
            if column not in below:
                inherited.setdefault(min(below, default=-1), set()).update(below)
                below = set()
            firsts.append(column)
            zeros = 0
        below |= rows
        below.discard(column)
    return np.array(firsts), panel_rows
