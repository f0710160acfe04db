"""The shape of a compiled model, as the solvers see it.

Arrays of states have one row for each state and one column for each member of a batch.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]
Routine = Callable[..., Any]

# The most numbers that one intermediate array may hold; batches are cut into pieces to fit.
WORKING_CELLS = 4_000_000
# For work that needs a dense Jacobian
MOST_DENSE_STATES = 6_000


@dataclass(frozen=True)
class Term:
    """A named part of the model. `labels` lists the members of each of its indices."""

    name: str
    kind: str
    line: int
    labels: tuple[Sequence[object], ...] = ()
    attribute: str = ""
    bounds: tuple[float, float] | None = None
    set_instead: tuple[str, ...] = ()
    # "infected" or "tally" (no rate reads it) for a state; "infection", "creation" or "transition" for a flow
    # that changes an infected compartment; "observed" for a let or output that no rate needs.
    role: str = ""
    # What to do about a flow, if it proves to go on without infection.
    fix: str = ""

    @cached_property
    def shape(self) -> Shape:
        return tuple(map(len, self.labels))

    @cached_property
    def places(self) -> list[dict[str, int]]:
        """For each index, where its labels stand."""
        return [{str(label): place for place, label in enumerate(members)} for members in self.labels]

    @cached_property
    def element_names(self) -> list[str]:
        if not self.labels:
            return [self.name]
        return [f"{self.name}[{','.join(map(str, labels))}]" for labels in itertools.product(*self.labels)]


@dataclass(frozen=True, eq=False)
class Switch:
    """A whole number that stays fixed during a step: how many `knots` its argument has reached, or its floor.

    The argument of a `timed` switch is linear in time, so its next change is known beforehand.
    """

    line: int
    timed: bool
    knots: Any = None
    shape: Shape = ()


@dataclass(frozen=True)
class Event:
    """`shape` is that of its trigger, and `assignments` holds the shape of each of its assignments."""

    title: str
    line: int
    timed: bool
    assignments: tuple[Shape, ...]
    shape: Shape = ()


def pack(blocks: Iterable[Any], shapes: Sequence[Shape], width: int, out: Floats | None = None) -> Floats:
    """Stack scalars and arrays over strata into one array with a row for each element."""
    packed = np.empty((sum(map(math.prod, shapes)), width)) if out is None else out
    if len(packed) == len(shapes) and not any(shapes):
        for row, block in enumerate(blocks):
            packed[row] = block
        return packed
    row = 0
    for block, shape in zip(blocks, shapes, strict=True):
        size = math.prod(shape)
        if len(shape) > 1:
            packed[row : row + size].reshape((*shape, width))[...] = block
        else:
            packed[row : row + size] = block
        row += size
    return packed


def unpack(packed: Floats, shapes: Sequence[Shape]) -> Any:
    if not any(shapes):
        return packed
    ends = itertools.accumulate(map(math.prod, shapes))
    width = packed.shape[1]
    return [
        packed[end - math.prod(shape) : end].reshape((*shape, width)) for shape, end in zip(shapes, ends, strict=True)
    ]


def runs_from(starts: Indices, counts: Indices) -> Indices:
    """The ranges that have these starts and lengths, end to end."""
    return np.asarray(np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts))


def select_members(p: SimpleNamespace, members: Any) -> SimpleNamespace:
    """The constants of some members. One that they all share has a last axis of length 1, or none."""
    return SimpleNamespace(
        **{
            name: value[..., members] if value.ndim and value.shape[-1] > 1 else value
            for name, value in vars(p).items()
        }
    )


def rounding_order(shapes: Sequence[Shape], is_compartment: Mask) -> Indices:
    """The compartments' rows, stratum by stratum, so that rounding after an event moves nobody between strata."""
    places = [(len(shape), size, place) for shape in shapes for size in [math.prod(shape)] for place in range(size)]
    return np.array(sorted(np.flatnonzero(is_compartment), key=places.__getitem__), dtype=np.intp)


@dataclass(eq=False)
class System:
    """A model's equations and tables. The state holds compartments and variables first, then hidden states."""

    start: float
    end: float
    terms: tuple[Term, ...]
    parameters: Mapping[str, Any]
    scenarios: Mapping[str, Mapping[str, Any]]
    routines: Mapping[str, Routine]
    # How many explicit steps one stiff step costs, and the size of the largest intermediate array.
    stiff_cost: float
    cells: int
    has_arrays: bool = False
    depends_on_time: bool = False
    has_timed_outputs: bool = False
    # The constants that the "forcing" routine depends on.
    forced_by: tuple[str, ...] = ()
    # The constants from which "setup" computes others, or the initial state.
    read_at_start: tuple[str, ...] = ()
    scenario_inputs: Mapping[tuple[str, str], tuple[str, ...]] = field(default_factory=dict)
    switches: tuple[Switch, ...] = ()
    events: tuple[Event, ...] = ()
    r0_refusal: tuple[str, str, str] | None = None
    # The first `flow_count` flows among the terms are the model's arrows; the rest are totals of them.
    flow_count: int = 0
    # Whether a stochastic run is time-homogeneous: no propensity changes between two events, but at a timed switch.
    is_homogeneous: bool = False
    stochastic_refusal: tuple[str, int] | None = None
    # How many inputs the state carries derivatives by. Those follow the model's own rows, and a delay for each is last.
    directions: int = 0
    kernel: Any = None
    # How another process makes the same system. A generated module has none, since its own is found by name.
    recipe: Callable[[], tuple[Any, ...]] | None = None
    cache: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.states = [term for term in self.terms if term.kind in ("compartment", "variable", "hidden")]
        self.by_name = {term.name: term for term in self.terms if term.kind != "hidden"}
        self.state_shapes = [term.shape for term in self.states]
        self.state_sizes = list(map(math.prod, self.state_shapes))
        self.switch_shapes = [switch.shape for switch in self.switches]
        self.row_terms = [term for term in self.states for _ in term.element_names]
        self.row_names = [name for term in self.states for name in term.element_names]
        self.size = len(self.row_names)
        self.is_large = "rates_partials" in self.routines
        starts = itertools.accumulate(self.state_sizes, initial=0)
        self.first_rows = {term.name: row for term, row in zip(self.states, starts, strict=False)}
        self.visible = sum(term.kind != "hidden" for term in self.row_terms)
        self.is_compartment = np.repeat([term.kind == "compartment" for term in self.states], self.state_sizes)
        self.compartments = np.flatnonzero(self.is_compartment)
        self.plain_parameters = {
            term.name: (term.attribute, *(term.bounds or (-1e308, 1e308)))
            for term in self.terms
            if term.kind == "parameter" and not term.labels and term.attribute not in self.read_at_start
        }
        self.flows = [term for term in self.terms if term.kind == "flow"][: self.flow_count]
        self.flow_shapes = [term.shape for term in self.flows]
        outputs = [term for term in self.terms if term.kind == "output"]
        self.output_shapes = [term.shape for term in outputs]
        self.columns = self.row_names[: self.visible] + [name for term in outputs for name in term.element_names]
        self.rounding_order = rounding_order(self.state_shapes, self.is_compartment)

    def __reduce__(self) -> str | tuple[Any, ...]:
        return self.recipe() if self.recipe else "_SYSTEM"

    def parameter_value(self, p: SimpleNamespace, name: str) -> Floats:
        """A parameter of a single member, in the shape of its strata."""
        term = self.by_name[name]
        return np.reshape(getattr(p, term.attribute), term.shape)

    def call(self, routine: str, t: Any, y: Floats, p: SimpleNamespace, held: Floats, *more: Any) -> Any:
        return self.routines[routine](t, unpack(y, self.state_shapes), p, unpack(held, self.switch_shapes), *more)

    def rates(self, t: Any, y: Floats, p: SimpleNamespace, held: Floats, out: Floats | None = None) -> Floats:
        blocks = self.call("rates", t, y, p, held) if self.has_arrays else self.routines["rates"](t, y, p, held)
        return pack(blocks, self.state_shapes, y.shape[1], out)

    def quantities(self, t: Any, y: Floats, p: SimpleNamespace) -> dict[str, Floats]:
        """Every let, flow and output, each with a row for each of its elements."""
        with np.errstate(all="ignore"):
            values = self.routines["quantities"](t, unpack(y, self.state_shapes), p)
        return {name: pack([value], [self.by_name[name].shape], y.shape[1]) for name, value in values.items()}

    def jacobian(self, t: Any, y: Floats, p: SimpleNamespace, held: Floats) -> Floats:
        """Shape (members, states, states + 1): the last column holds the derivatives in time."""
        if "tangent" in self.routines:
            return self.jacobian_columns("tangent", self.state_shapes, np.arange(self.size + 1), t, y, p, held)
        matrix = np.zeros((y.shape[1], self.size, self.size + 1))
        for (row, column), value in self.call("jacobian", t, y, p, held).items():
            matrix[:, row, column] = value
        return matrix

    def jacobian_block(self, rows: Indices, t: Any, y: Floats, p: SimpleNamespace, held: Floats) -> Floats:
        """The Jacobian among some of the states, with 0 for any derivative that is not finite."""
        if "tangent" in self.routines:
            block = self.jacobian_columns("tangent", self.state_shapes, rows, t, y, p, held)[:, rows]
        else:
            block = self.jacobian(t, y, p, held)[:, rows[:, None], rows]
        return np.nan_to_num(block, copy=False, posinf=0, neginf=0)

    def jacobian_columns(
        self, routine: str, shapes: list[Shape], columns: Indices, t: Any, y: Floats, p: SimpleNamespace, held: Floats
    ) -> Floats:
        """Columns of a Jacobian, from a routine that gives the derivative along one direction for each member."""
        width = y.shape[1]
        matrix = np.empty((width * len(columns), sum(map(math.prod, shapes))))
        piece = max(1, WORKING_CELLS // self.cells)
        for first in range(0, len(matrix), piece):
            member, column = np.divmod(np.arange(first, min(first + piece, len(matrix))), len(columns))
            direction = np.zeros((self.size + 1, len(member)))
            direction[columns[column], np.arange(len(member))] = 1
            point = (t[member] if np.ndim(t) else t, y[:, member], select_members(p, member), held[:, member])
            blocks = self.call(routine, *point, direction[-1], unpack(direction[:-1], self.state_shapes))
            matrix[first : first + piece] = pack(blocks, shapes, len(member)).T
        return matrix.reshape(width, len(columns), -1).transpose(0, 2, 1)
