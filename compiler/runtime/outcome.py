"""What a solver is asked for and what it hands back, whichever back end runs it."""

import enum
import math
import weakref
from dataclasses import dataclass

import numpy as np

from cmpc.compiler.runtime.system import Floats, Indices, System

METHODS = ("auto", "explicit", "stiff", "rk4", "exact", "tau")
# Compartments are solved this much more finely than `atol`, so that a count as small as `atol` keeps its digits.
COMPARTMENT_MARGIN = 1e-4
# Times closer than this share of their size count as one, as 3 * 0.1 and 0.3 do.
SAME_TIME = 2e-15
# This many switches or events in a row, all but simultaneous, are taken to go on for ever.
MOST_IN_A_ROW = 200
# Above this, a double no longer holds every whole number.
LARGEST_COUNT = 9e15
# A rate counts as 0 if it is negative by less than this many events in the whole run.
NEGLIGIBLE_EVENTS = 1e-9
# In one leap, a compartment's net change is at most this share of its count (Cao, Gillespie and Petzold 2006).
LEAP_CHANGE = 0.04
# All its traffic in and out is at most this share, which bounds the error of variances. One below a `SMALL_COUNT`
# gets the lesser share, since its events are far from independent.
LEAP_SHARE, SMALL_LEAP_SHARE, SMALL_COUNT = 0.1, 0.004, 10
# A leap with fewer events than this is not worth its cost, and up to so many exact steps take its place.
LEAST_LEAP, EVENTS_BETWEEN_LEAPS = 10, 32


@dataclass(slots=True)
class Options:
    """`step` is 0 unless steps are fixed, and `seed` is None unless the run is stochastic.

    A member's random numbers follow from the seed and its number, counted from `first_member`.
    """

    rtol: float
    atol: float
    method: str
    step: float
    max_step: float
    max_steps: int
    seed: int | None = None
    runs: int | None = None
    first_member: int = 0
    threads: int | None = None
    has_peaks: bool = False

    @property
    def stiff_threshold(self) -> float:
        """A step this long, over the fastest time scale, is held back by stiffness rather than by accuracy."""
        return min(1.0, 40 * math.pow(self.rtol, 0.2))


class Cause(enum.IntEnum):
    """Why a member stopped early."""

    NONE = 0
    BAD_START = enum.auto()
    RAN_OUT = enum.auto()
    STALLED = enum.auto()
    TOO_MANY_STEPS = enum.auto()
    CHATTER = enum.auto()
    ENDLESS_EVENT = enum.auto()
    BAD_EVENT = enum.auto()
    UNSTABLE = enum.auto()
    FRACTION = enum.auto()
    BAD_RATE = enum.auto()
    UNCOUNTABLE = enum.auto()


class Column(enum.IntEnum):
    """The columns of a member's report, which is all zeros after a clean run. Its last state follows them."""

    CAUSE = 0
    TIME = enum.auto()
    CULPRIT = enum.auto()
    # One more than the row of a compartment that fell below `atol` and could regrow, and when it fell.
    FAINT = enum.auto()
    FAINT_SINCE = enum.auto()
    # One more than the first switch that the state slid along, and since when.
    SLIDING = enum.auto()
    SLIDING_SINCE = enum.auto()
    # The largest relative error of a fixed step, if it is large enough to matter.
    COARSENESS = enum.auto()


REPORT_COLUMNS = len(Column)
COARSE_ERROR = 1e-4


@dataclass
class TakenStep:
    """A step of some `members` from `t`, of `length` or the part of it up to `end`. A refused one ends at `t`."""

    members: Indices
    t: Floats
    length: Floats
    end: Floats
    y: Floats
    polynomial: Floats
    event_counts: Floats


@dataclass(slots=True)
class Outcome:
    """`states` has shape (members, states, times). `peaks` is (members, 2, columns): each highest value, and when.

    `steps` receives the solver's own, if it is a list.
    """

    states: Floats
    reports: Floats
    peaks: Floats | None = None
    steps: list[TakenStep] | None = None


_SPARE: list[Floats] = []


def _recycled(shape: tuple[int, ...]) -> Floats:
    """An empty array, in the memory of the last large result that was dropped.

    Fresh pages from the system can take as long as filling them. At most one block is kept, of up to 256 MB.
    """
    size = math.prod(shape)
    if not 2**20 <= size <= 2**25:
        return np.empty(shape)
    try:
        block = _SPARE.pop()
    except IndexError:
        block = np.empty(size)
    block = block if size <= len(block) <= 2 * size else np.empty(size)
    # Every view of the result keeps this array alive, so the block is free once it has gone.
    lent = np.frombuffer(block.data, count=size)
    weakref.finalize(lent, _SPARE.__setitem__, slice(None), [block])
    return lent.reshape(shape)


def empty_outcome(system: System, members: int, times: int, options: Options, is_member_last: bool = False) -> Outcome:
    """The numpy solvers write a whole batch at once, so they keep its members side by side in memory."""
    shape = (members, system.size, times)
    states = np.empty((*shape[1:], members)).transpose(2, 0, 1) if is_member_last else _recycled(shape)
    peaks = np.full((members, 2, len(system.columns)), -np.inf) if options.has_peaks else None
    return Outcome(states, np.zeros((members, REPORT_COLUMNS + system.size)), peaks)
