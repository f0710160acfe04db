"""The members of a batch as any numpy solver holds them: where each has got to, and what it reports."""

from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from cmpc.compiler.runtime.events import counts_before_start
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.outcome import COMPARTMENT_MARGIN, REPORT_COLUMNS, Cause, Column, Options, Outcome
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import Floats, Indices, Mask, System, runs_from, select_members


class Job:
    """What a piece of a batch has in common. `out` has shape (states, times, members)."""

    def __init__(self, system: System, times: Floats, options: Options, outcome: Outcome, part: slice) -> None:
        self.first_member, self.steps = part.start, outcome.steps
        self.system, self.times, self.options = system, times, options
        self.out, self.reports = outcome.states[part].transpose(1, 2, 0), outcome.reports[part]
        self.peaks = None if outcome.peaks is None else outcome.peaks[part]
        self.switches = switches_of(system)
        self.end = float(times[-1])
        self.span = self.end - system.start
        self.floor = np.where(system.is_compartment, 0, -np.inf)[:, None]
        self.atol = options.atol * np.where(system.is_compartment, COMPARTMENT_MARGIN, 1)[:, None]


@dataclass
class Members:
    """After `job` and `p`, the last axis of every field is the member."""

    job: Job
    p: SimpleNamespace
    ids: Indices
    t: Floats
    h: Floats
    y: Floats
    held: Floats
    counts: Floats
    stop: Floats
    row: Indices
    steps: Indices
    last_stop: Floats
    stops_in_a_row: Indices
    is_done: Mask

    def take(self, chosen: Mask) -> Self:
        arrays = (getattr(self, part.name).compress(chosen, axis=-1) for part in fields(self)[2:])
        return type(self)(self.job, select_members(self.p, chosen), *arrays)

    def claim_rows(self, up_to: Indices) -> tuple[Indices, Indices]:
        """Pairs of a member and a row that it has yet to write."""
        counts = np.where(self.is_done, 0, np.maximum(up_to - self.row, 0))
        member = np.repeat(np.arange(len(counts)), counts)
        self.row += counts
        return member, runs_from(self.row - counts, counts)

    def fail(self, failed: Any, cause: Cause | Indices, culprit: Indices | int = 0) -> None:
        for member in np.flatnonzero(failed & ~self.is_done) if failed.any() else ():
            report = self.job.reports[self.ids[member]]
            report[Column.CAUSE] = np.broadcast_to(cause, failed.shape)[member]
            report[Column.CULPRIT] = np.broadcast_to(culprit, failed.shape)[member]
            report[Column.TIME], report[REPORT_COLUMNS:] = self.t[member], self.y[:, member]
            self.job.out[:, self.row[member] :, self.ids[member]] = np.nan
            self.is_done[member] = True


def first_fields(job: Job, inputs: Inputs) -> dict[str, Any]:
    """Those of `Members`, at the start."""
    width, y = inputs.width, inputs.y.copy()
    t = np.full(width, job.system.start)
    return {
        "job": job,
        "p": inputs.p,
        "ids": np.arange(width),
        "t": t,
        "h": np.full(width, job.options.step),
        "y": y,
        "held": np.zeros((job.switches.count, width)),
        "counts": counts_before_start(job.system, t, y, inputs.p),
        "stop": np.full(width, job.end),
        "last_stop": np.full(width, -np.inf),
        "is_done": np.zeros(width, dtype=bool),
        **{name: np.zeros(width, dtype=np.intp) for name in ("row", "steps", "stops_in_a_row")},
    }
