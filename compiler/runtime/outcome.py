"""What a solver is asked for and what it hands back, whichever back end runs it."""

import enum
import math
from dataclasses import dataclass

import numpy as np

from cmpc.compiler.runtime.system import Floats

METHODS = ("auto", "explicit", "stiff", "rk4")
# Compartments are solved this much more finely than `atol`, so that a count as small as `atol` keeps its digits.
COMPARTMENT_MARGIN = 1e-4
# Times closer than this share of their size count as one, as 3 * 0.1 and 0.3 do.
SAME_TIME = 2e-15
# This many switches or events in a row, all but simultaneous, are taken to go on for ever.
MOST_IN_A_ROW = 200


@dataclass(slots=True)
class Options:
    """`step` is 0 unless steps are fixed."""

    rtol: float
    atol: float
    method: str
    step: float
    max_step: float
    max_steps: int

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


@dataclass(slots=True)
class Outcome:
    """`states` has shape (members, states, times)."""

    states: Floats
    reports: Floats


def empty_reports(members: int, states: int) -> Floats:
    return np.zeros((members, REPORT_COLUMNS + states))
