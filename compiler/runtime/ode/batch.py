"""A batch of deterministic runs, advanced together as arrays."""

from dataclasses import dataclass, fields

import numpy as np

from cmpc.compiler.runtime.members import Members
from cmpc.compiler.runtime.ode.regrowth import could_regrow
from cmpc.compiler.runtime.ode.sliding import slide
from cmpc.compiler.runtime.outcome import Column
from cmpc.compiler.runtime.system import Floats, Mask, select_members


@dataclass
class Batch(Members):
    """A batch of deterministic runs. `f` holds the derivatives; `votes` and `patience` decide a change of method."""

    f: Floats
    sliding: Mask
    last_error: Floats
    # When each state was last at or above `atol`.
    last_seen: Floats
    is_stiff: Mask
    votes: Floats
    patience: Floats

    def put_back(self, some: "Batch") -> None:
        for part in fields(self)[2:]:
            getattr(self, part.name)[..., some.ids] = getattr(some, part.name)

    def rates(self, t: Floats, y: Floats, out: Floats | None = None) -> Floats:
        if not self.job.switches.any_located or not self.sliding.any():
            return self.job.system.rates(t, y, self.p, self.held, out)
        return np.positive(slide(self.job.system, t, y, self.p, self.held, self.sliding)[0], out=out)

    def fallen(self) -> Mask:
        return self.faint() & (self.last_seen > -np.inf)

    def faint(self) -> Mask:
        is_small: Mask = self.job.system.is_compartment[:, None] & (self.y < self.job.options.atol)
        return is_small & ((self.y > 0) | (self.last_seen > -np.inf))

    def watch_for_regrowth(self, watched: Mask) -> None:
        job = self.job
        if job.options.step or not watched.any():
            return
        is_unreported = job.reports[self.ids, Column.FAINT] == 0
        chosen = np.flatnonzero(watched & is_unreported & (self.steps > 0) & self.fallen().any(axis=0))
        if chosen.size:
            point = (self.t[chosen], self.y[:, chosen], select_members(self.p, chosen), self.held[:, chosen])
            rows = could_regrow(job.system, *point, self.faint()[:, chosen], job.span)
            since = np.maximum(self.last_seen[rows, chosen], job.system.start)
            job.reports[self.ids[chosen], Column.FAINT] = rows + 1
            job.reports[self.ids[chosen], Column.FAINT_SINCE] = np.where(rows >= 0, since, 0)
