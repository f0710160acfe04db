"""Planning a sweep, cutting it into chunks, and having them run here or on a dask cluster."""

import hashlib
import importlib
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cmpc.analysis.setting import AnalysisError, Setting
from cmpc.analysis.sweeps.chunks import (
    SUMMARIES,
    Chunk,
    Part,
    Plan,
    inputs_of,
    run_chunk,
    run_on_worker,
    runtime_digest,
)
from cmpc.analysis.sweeps.design import Design
from cmpc.compiler.compiled import Compiled
from cmpc.compiler.runtime.inputs import closest
from cmpc.compiler.runtime.model_warnings import warn_about
from cmpc.compiler.runtime.outcome import Options
from cmpc.compiler.runtime.reproduction.next_generation import R0Error
from cmpc.compiler.runtime.simulation import output_times, solve
from cmpc.compiler.runtime.system import System

# A chunk is the most work that an interruption loses, and the most that is in memory at once.
_MOST_RUNS, _MOST_VALUES, _LEAST_RUNS, _LEAST_CHUNKS = 8192, 1_000_000, 16, 64


def plan_sweep(
    compiled: Compiled,
    setting: Setting,
    design: Design,
    keep: str | Iterable[str] | None,
    of: str | Iterable[str] | None,
    times: Any,
    options: Options,
    backend: str,
    is_csv: bool,
) -> "Schedule":
    """Whatever is wrong with the sweep as a whole is raised here, before any of it is run."""
    setting.require_single()
    system, kept, grid = setting.system, _what_to_keep(setting.system, keep), output_times(setting.system, times)
    if "R0" in kept and system.r0_refusal:
        raise R0Error(*system.r0_refusal)
    if both := [name for name in design.names if name in setting.params or name in setting.initial]:
        raise ValueError(f"'{both[0]}' is both set and varied")
    options = replace(options, has_peaks="peak" in kept or "peak_time" in kept)
    sources = compiled.sources()
    times = grid if kept == ("runs",) else grid[-1:]
    plan = Plan(
        sources,
        setting.params,
        setting.initial,
        setting.scenario,
        times,
        options,
        backend,
        kept,
        _columns_named(system, of),
        is_csv,
    )
    extremes = inputs_of(system, plan, design.extremes)
    warn_about(note for note in extremes.notes if note not in setting.inputs.notes)
    # A run of no length settles the back end, so that a sweep does not go on with another than it began with.
    used, _ = solve(system, extremes, np.array([system.start]), options, backend)
    return Schedule(system, replace(plan, backend=used), design)


def _what_to_keep(system: System, keep: str | Iterable[str] | None) -> tuple[str, ...]:
    if keep is None:
        return SUMMARIES[: -1 if system.r0_refusal else None]
    words = [word.strip() for word in keep.split(",")] if isinstance(keep, str) else list(keep)
    if words != ["runs"] and not (words and set(words) <= set(SUMMARIES)):
        raise ValueError(f"keep is 'runs' alone, or any of {', '.join(SUMMARIES)}")
    return ("runs",) if words == ["runs"] else tuple(word for word in SUMMARIES if word in words)


def _columns_named(system: System, names: str | Iterable[str] | None) -> tuple[str, ...]:
    chosen = []
    for name in system.columns if names is None else [names] if isinstance(names, str) else names:
        elements = (
            [name]
            if names is None
            else [c for c in system.columns if name.replace(" ", "") in (c.replace(" ", ""), c.partition("[")[0])]
        )
        if not elements:
            raise ValueError(f"'{name}' is no compartment, variable or output; {closest(name, system.columns)}")
        chosen += elements
    return tuple(dict.fromkeys(chosen))


class Schedule:
    """The chunks depend on the sweep alone, so that its results do not depend on where or how often it is started."""

    def __init__(self, system: System, plan: Plan, design: Design) -> None:
        self.plan, self.design, self._runs = plan, design, plan.options.runs or 1
        self.total = design.size * self._runs
        each = len(plan.times) * (system.size + len(plan.columns) + len(design.names)) + 4 * len(system.columns)
        self._size = max(1, min(_MOST_RUNS, _MOST_VALUES // each, max(_LEAST_RUNS, self.total // _LEAST_CHUNKS)))

    @property
    def fingerprint(self) -> dict[str, str]:
        """Differs between two sweeps unless one can finish the other."""
        plan = self.plan
        values = sorted((name, np.asarray(value).tolist()) for name, value in (plan.params | plan.initial).items())
        rest = replace(plan, sources=("", "", ()), params={}, initial={}, times=np.zeros(0), backend="")
        parts = {"model": plan.sources, "sweep": (rest, values, plan.times.tolist(), self.design.digest, self._size)}
        digests = {key: hashlib.sha256(repr(part).encode()).hexdigest() for key, part in parts.items()}
        return digests | {"cmpc": runtime_digest(), "backend": plan.backend}

    def chunks(self, done: Collection[int]) -> Iterator[Chunk]:
        for first in range(0, self.total, self._size):
            if first not in done:
                yield Chunk(
                    first, self.design.values(np.arange(first, min(first + self._size, self.total)) // self._runs)
                )


def run_here(plan: Plan, chunks: Iterator[Chunk], keep: Callable[[Part], None]) -> None:
    for chunk in chunks:
        keep(run_chunk(plan, chunk))


def run_on_cluster(client: Any, plan: Plan, chunks: Iterator[Chunk], keep: Callable[[Part], None]) -> None:
    """Dask runs a dead worker's chunks again. Only a few are out at once, which bounds the memory on both sides."""
    dask: Any = importlib.import_module("distributed")
    # A worker runs as many chunks as it has threads, and builds the kernel for its own processor.
    plan, digest = replace(plan, options=replace(plan.options, threads=1)), runtime_digest()
    pending = dask.as_completed(loop=client.loop)
    try:
        while True:
            room = 2 * max(1, sum(client.nthreads().values())) - pending.count()
            for chunk in itertools.islice(chunks, max(0, room)):
                pending.add(client.submit(run_on_worker, plan, chunk, digest, pure=False))
            if pending.is_empty():
                return
            keep(next(pending).result())
    except (dask.KilledWorker, dask.CancelledError, dask.comm.CommClosedError, ImportError) as error:
        reason = str(error) or type(error).__name__
        raise AnalysisError(f"the cluster could not go on ({reason}); run the sweep again to resume it") from None
    finally:
        pending.clear()
