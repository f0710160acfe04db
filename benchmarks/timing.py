"""Timing contenders side by side, so that a machine's moods fall on all of them alike."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str
    is_met: bool


def interleaved(
    contenders: Mapping[str, Callable[[], object]],
    rounds: int,
    seconds_each: float = 0.05,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """The median seconds per call of each."""
    repeats = {
        name: max(1, int(seconds_each / _seconds(call, 1, time.perf_counter))) for name, call in contenders.items()
    }
    samples = [{name: _seconds(call, repeats[name], clock) for name, call in contenders.items()} for _ in range(rounds)]
    return {name: statistics.median(sample[name] for sample in samples) for name in contenders}


def _seconds(call: Callable[[], object], repeats: int, clock: Callable[[], float]) -> float:
    if repeats > 1:
        call()  # back into the caches, after the other contenders
    start = clock()
    for _ in range(repeats):
        call()
    return (clock() - start) / repeats


def error(values: Floats, reference: Floats) -> float:
    """The largest error of any state, relative to that state's peak. Time is the last axis."""
    return float((np.abs(values - reference) / np.abs(reference).max(axis=-1, keepdims=True)).max())


def matching_rtol(error_at: Callable[[float], float], allowed: float) -> float:
    """The loosest of a ladder of tolerances from which on the error is no more than a rival's."""
    ladder = [float(f"{figure}e{power}") for power in range(-12, -5) for figure in (1, 2, 3, 5)]
    first_miss = next((rung for rung, rtol in enumerate(ladder) if error_at(rtol) > allowed), len(ladder))
    if first_miss == 0:
        raise RuntimeError("no tolerance reaches the rival's accuracy")
    return ladder[first_miss - 1]


# A child's peak memory starts at its parent's, so a small process stands between this one and the command.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run([sys.executable, "-m", "cmpc", *sys.argv[2:]], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
assert done.returncode == int(sys.argv[1]) and b"Traceback" not in done.stderr, done.stderr
"""


def cold(*arguments: str | Path, status: int = 0) -> tuple[float, float]:
    """Seconds and peak megabytes of a command in a new process, with an empty kernel cache."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", _MEASURE, str(status), *map(str, arguments)]
        seconds, peak = map(float, subprocess.check_output(command, env=os.environ | {"CMPC_CACHE_DIR": cache}).split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def duration(seconds: float) -> str:
    return (
        f"{seconds:.3g} s"
        if seconds >= 1
        else f"{seconds * 1e3:.3g} ms"
        if seconds >= 1e-3
        else f"{seconds * 1e6:.3g} µs"
    )


def machine() -> str:
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, numpy {np.__version__}"


def print_table(rows: list[Row]) -> None:
    print(f"\n{machine()}\n")
    print("| Work | Measured | Target |\n|---|---|---|")
    for row in rows:
        print(f"| {row.work} | {row.measured} | {row.target}{'' if row.is_met else ' (missed)'} |")


@dataclass(frozen=True)
class Tuned:
    """A contender at its loosest tolerances for some error."""

    call: Callable[[], object]
    label: str


def tuned(
    name: str,
    run: Callable[[float, float], Any],
    reference: Floats,
    allowed: float,
    scale: float,
    read: Callable[[Any], Floats] = np.asarray,
) -> Tuned:
    """`run` takes rtol and atol. The second is tried at two shares of the states' `scale`."""
    found = []
    for share in (1e-2, 1e-8):
        loosest = 1000 * allowed
        for rtol in (float(f"{figure}e{power}") for power in range(-3, -13, -1) for figure in (3, 1)):
            if rtol > loosest:
                continue
            began, values = time.process_time(), read(run(rtol, rtol * share * scale))
            # A solver that gives up returns fewer rows.
            if values.shape != reference.shape:
                continue
            miss = error(values, reference)
            if miss <= allowed:
                found.append((time.process_time() - began, rtol, rtol * share * scale, miss))
                break
            loosest = rtol * max(10 * allowed / miss, 0.01)
    _, rtol, atol, miss = min(found)
    return Tuned(partial(run, rtol, atol), f"{name}, rtol {rtol:g}, error {miss:.0e}")


def race(work: str, ours: Tuned, rivals: list[Tuned], target: float, rounds: int = 9) -> Row:
    """In CPU time, against the fastest of the rivals."""
    seconds = interleaved({each.label: each.call for each in (ours, *rivals)}, rounds, clock=time.process_time)
    own, best = seconds.pop(ours.label), min(seconds, key=seconds.__getitem__)
    details = f"{duration(own)} ({ours.label}) against {duration(seconds[best])} ({best})"
    return Row(work, f"{seconds[best] / own:.3g}x: {details}", f"{target:g}x", seconds[best] / own >= target)


def growth(work: str, small: Callable[[], object], large: Callable[[], object], most: float, rounds: int = 5) -> Row:
    seconds = interleaved({"small": small, "large": large}, rounds, clock=time.process_time)
    ratio = seconds["large"] / seconds["small"]
    measured = f"{ratio:.3g} times: {duration(seconds['large'])} against {duration(seconds['small'])}"
    return Row(work, measured, f"at most {most:g} times", ratio <= most)


def run_groups(groups: Mapping[str, Callable[[Path], Iterable[Row]]]) -> None:
    """Those named on the command line, or all."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or groups:
            for row in groups[name](Path(folder)):
                print(row, file=sys.stderr, flush=True)
                rows.append(row)
    print_table(rows)
