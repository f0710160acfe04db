"""Sweeps as the library runs and returns them."""

import csv
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cmpc.analysis.sweeps.chunks import Columns, Part, unarchived
from cmpc.analysis.sweeps.running import Schedule, run_here, run_on_cluster
from cmpc.compiler.runtime.model_warnings import warn
from cmpc.files import optional, pandas
from cmpc.results.sweep_files import Parts, is_parquet, resumable, write_output

if TYPE_CHECKING:
    import pandas as pd

Progress = Callable[[int, int], None]


@dataclass
class Sweep:
    """A finished sweep: ``sweep[name]`` is a column.

    Attributes
    ----------
    columns : list of str
        Their names.
    path : Path or None
        Its file.
    runs, failed, doubtful, resumed : int
        How many runs it has; and how many of them failed, need care, or were found already done.
    notes : list of str
        What a reader should know.

    Examples
    --------
    >>> sweep = cmpc.load("sir").sweep({"beta": [0.1, 0.2]}, keep="R0")
    >>> sweep.columns
    ['member', 'beta', 'R0', 'status', 'message']
    """

    path: Path | None
    runs: int
    failed: int
    doubtful: int
    resumed: int
    notes: list[str]
    _kept: Columns = field(default_factory=dict, repr=False)

    @cached_property
    def _columns(self) -> Columns:
        if self.path is None:
            return self._kept
        if is_parquet(self.path):
            table = optional("pyarrow.parquet", "parquet").read_table(self.path)
            return {name: table[name].to_numpy() for name in table.column_names}
        with self.path.open(encoding="utf-8", newline="") as file:
            columns = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
        kinds = [int, *[float] * (len(columns) - 3), object, object]
        return {name: np.array(cells, dtype=kind) for (name, cells), kind in zip(columns.items(), kinds, strict=True)}

    @property
    def columns(self) -> list[str]:
        return list(self._columns)

    def __getitem__(self, name: str) -> NDArray[np.generic]:
        return np.asarray(self._columns[name])

    def to_pandas(self) -> "pd.DataFrame":
        """Give it as a data frame.

        Returns
        -------
        pandas.DataFrame
            Its columns.

        Examples
        --------
        >>> len(sweep.to_pandas())
        2
        """
        frame: pd.DataFrame = pandas().DataFrame(self._columns)
        return frame

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc sweep --json`` does.

        Returns
        -------
        dict
            Plain values, with None for a number that is not finite.

        Examples
        --------
        >>> sweep.to_dict()["runs"]
        2
        """
        counts = {key: getattr(self, key) for key in ("runs", "failed", "doubtful", "resumed", "notes")}
        return {"file": self.path and str(self.path), **counts}

    def __str__(self) -> str:
        counts = ((self.failed, "failed"), (self.doubtful, "doubtful"), (self.resumed, "already done"))
        parts = [
            f"{self.runs:,} run{'s' * (self.runs != 1)}",
            *(f"{count:,} {word}" for count, word in counts if count),
        ]
        return f"{self.path or 'sweep'}: {', '.join(parts)}"


def is_csv(output: Path | None) -> bool:
    if output and not is_parquet(output) and output.suffix.lower() not in (".csv", ".txt", ""):
        raise ValueError("a sweep's file must end in .csv or .parquet")
    return output is not None and not is_parquet(output)


def run_sweep(
    schedule: Schedule,
    output: Path | None,
    about: dict[str, Any],
    client: Any,
    restart: bool,
    progress: Progress | None,
) -> Sweep:
    if output is None:
        with tempfile.TemporaryDirectory() as folder:
            sweep = _fill(parts := Parts(Path(folder)), schedule, client, progress)
            tables = list(map(unarchived, parts.contents(schedule.total)))
        sweep._kept = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    else:
        if is_parquet(output):
            optional("pyarrow.parquet", "parquet")
        with resumable(output, schedule.fingerprint, restart) as parts:
            sweep = _fill(parts, schedule, client, progress)
            write_output(parts, schedule.total, output, about)
        sweep.path = output
    marked = sweep.failed + sweep.doubtful
    advice = f"{marked:,} of {sweep.runs:,} runs failed or need care; see the columns status and message"
    for note in sweep.notes + [advice] * bool(marked):
        warn(note)
    return sweep


def _fill(parts: Parts, schedule: Schedule, client: Any, progress: Progress | None) -> Sweep:
    sweep, earlier, done = Sweep(None, schedule.total, 0, 0, 0, []), parts.headers(), 0

    def count(part: Part) -> None:
        nonlocal done
        done += part.count
        sweep.failed, sweep.doubtful = sweep.failed + part.failed, sweep.doubtful + part.doubtful
        sweep.notes = list(dict.fromkeys(sweep.notes + part.notes))[:10]

    def keep(part: Part) -> None:
        parts.add(part)
        count(part)
        if progress:
            progress(done, schedule.total)

    for part in earlier:
        count(part)
    sweep.resumed = done
    run = run_here if client is None else partial(run_on_cluster, client)
    run(schedule.plan, schedule.chunks({part.first for part in earlier}), keep)
    return sweep
