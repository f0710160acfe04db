"""The result of a simulation."""

import csv
import math
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from cmpc.compiler.runtime.failures import SimulationError, describe
from cmpc.compiler.runtime.inputs import Inputs, find_element
from cmpc.compiler.runtime.model_warnings import warn
from cmpc.compiler.runtime.system import WORKING_CELLS, Floats, System, Term, select_members, unpack


class Run:
    """Values over time: `run.t`, and `run[name]` for any compartment, variable, output, let or named flow.

    The axes of `run[name]` are the batch's, then the strata's, then time. `failures` maps each member of a
    batch that stopped early to the reason; its values are NaN from then on. `warnings` repeats those issued.
    Stochastic runs are the last axis of the batch, and `seed` gives them again.
    """

    def __init__(
        self, system: System, inputs: Inputs, t: Floats, states: Floats, backend: str, seed: int | None
    ) -> None:
        self.t, self.backend, self.seed = t, backend, seed
        self.failures: dict[int, SimulationError] = {}
        self.warnings: list[str] = []
        self._system, self._inputs, self._states = system, inputs, states
        self._computed: dict[str, Floats] = {}
        # If only some names were asked for, they are all in `_computed`, and there are no states.
        self._kept: list[str] = []

    @property
    def columns(self) -> list[str]:
        """The compartments and variables in declared order, then the outputs; or those that were asked for."""
        found = [find_element(self._system, name) for name in self._kept]
        kept = [
            each
            for term, element in found
            for each in (term.element_names if element is None else [term.element_names[element]])
        ]
        return list(dict.fromkeys(kept)) or list(self._system.columns)

    def keys(self) -> list[str]:
        """List the `columns`, so that ``dict(run)`` works.

        Returns
        -------
        list of str
            Their names.

        Examples
        --------
        >>> "I" in run.keys()
        True
        """
        return self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __contains__(self, name: str) -> bool:
        try:
            term, element = find_element(self._system, name)
        except ValueError:
            return name == "t"
        return (
            not self._kept
            or term.name in self._computed
            or (element is not None and term.element_names[element] in self._computed)
        )

    def __repr__(self) -> str:
        members = f"{self._inputs.width} members, " if self._inputs.batch else ""
        return f"<Run: {members}{len(self.t)} times to {self.t[-1]:g}; {', '.join(self.columns[:12])}>"

    def __getitem__(self, name: str) -> Floats:
        if name == "t":
            return self.t
        try:
            term, element = find_element(self._system, name)
        except ValueError as error:
            raise KeyError(str(error)) from None
        first = self._system.first_rows.get(term.name)
        if self._kept and term.name not in self._computed:
            if name not in self or element is None:
                raise KeyError(f"'{name}' was not kept; this run has only {', '.join(self._kept)}")
            values, element = self._computed[term.element_names[element]], 0
        elif first is not None and not self._kept:
            values = self._states[:, first : first + math.prod(term.shape)]
        elif term.name in self._computed:
            values = self._computed[term.name]
        else:
            values = self._computed[term.name] = self._compute(term)
        if element is not None:
            return values[:, element].reshape((*self._inputs.batch, len(self.t)))
        return values.reshape((*self._inputs.batch, *term.shape, len(self.t)))

    def _compute(self, term: Term) -> Floats:
        system, count = self._system, len(self.t)
        values = np.empty((math.prod(term.shape), self._inputs.width * count))
        piece = max(1, min(50_000, WORKING_CELLS // system.cells))
        undefined = None
        for first in range(0, values.shape[1], piece):
            member, row = np.divmod(np.arange(first, min(first + piece, values.shape[1])), count)
            y, p = self._states[member, :, row].T, select_members(self._inputs.p, member)
            with np.errstate(all="ignore"):
                if term.kind == "parameter":
                    block: Any = getattr(p, term.attribute)
                else:
                    block = system.routines["quantities"](self.t[row], unpack(y, system.state_shapes), p)[term.name]
            part = values[:, first : first + piece]
            part[...] = np.broadcast_to(block, (*term.shape, len(row))).reshape(part.shape)
            has_failed = np.isnan(y[0])
            part[:, has_failed] = np.nan
            faults = np.argwhere(~np.isfinite(part) & ~has_failed)
            if undefined is None and faults.size:
                undefined = f"{describe(term, faults[0, 0])} is {part[*faults[0]]} at t = {self.t[row[faults[0, 1]]]:g}"
        if undefined:
            self.warnings.append(undefined)
            warn(undefined)
        return values.reshape(len(values), -1, count).transpose(1, 0, 2)

    def extinction(self, names: Iterable[str] | None = None) -> Floats:
        """Find how often the infection has died out, among stochastic runs.

        Parameters
        ----------
        names : list of str, optional
            The compartments that must all be empty. The default is the infected.

        Returns
        -------
        ndarray
            The share of runs, at each time.

        Examples
        --------
        >>> model.simulate([0, 1000], initial={"S": 0}, stochastic=True, runs=20, seed=1).extinction()
        array([0., 1.])
        """
        infected = [term.name for term in self._system.states if term.role == "infected" and term.kind == "compartment"]
        chosen = infected if names is None else [names] if isinstance(names, str) else list(names)
        if self.seed is None or not chosen:
            raise ValueError("extinction needs stochastic runs, and compartments that are infected or named")
        batch = self._inputs.batch or (1,)
        total = sum(np.abs(self[name]).reshape((*batch, -1, len(self.t))).sum(axis=-2) for name in chosen)
        return np.asarray(np.where(np.isnan(total), np.nan, total == 0).mean(axis=-2))

    def write_csv(self, file: IO[str]) -> None:
        """Write a row for each time, at full precision, after a column `member` for a batch or `run` if stochastic.

        Parameters
        ----------
        file : text file
            Open for writing.

        Examples
        --------
        >>> import sys
        >>> run.write_csv(sys.stdout)
        t,S,I,R...
        """
        index = ["run"] if self.seed is not None else ["member"] if self._inputs.batch else []
        columns = [self[name].reshape(-1, len(self.t)) for name in self.columns]
        kinds = [] if self.seed is None else [find_element(self._system, name)[0].kind for name in self.columns]
        counts = [place for place, kind in enumerate(kinds, 1) if kind == "compartment"]
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*index, "t", *self.columns])
        for member in range(self._inputs.width):
            rows = np.column_stack([self.t, *(column[member] for column in columns)])
            cells = rows.astype(object)
            if member not in self.failures:
                cells[:, counts] = rows[:, counts].astype(np.int64)
            writer.writerows([member] * len(index) + row for row in cells.tolist())
