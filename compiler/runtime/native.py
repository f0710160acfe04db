"""Running a batch through the model's C kernel, on as many threads as there are processors."""

import concurrent.futures
import ctypes
import os
import struct
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.outcome import METHODS, Options, Outcome, empty_reports
from cmpc.compiler.runtime.system import Floats, System
from cmpc.compiler.runtime.toolchain import NativeUnavailable, load_library

_SETTINGS = struct.Struct("10d")
_NEVER_CANCELLED = ctypes.byref(ctypes.c_int(0))
_MEMBERS_PER_CALL = 256


def thread_count() -> int:
    if os.environ.get("CMPC_THREADS", "").isdigit():
        return max(1, int(os.environ["CMPC_THREADS"]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _address(array: Any) -> Any:
    # Several times quicker than `array.ctypes`, which counts on a run of a few microseconds.
    return ctypes.byref(ctypes.c_char.from_buffer(array))


class Kernel:
    """Built on first use. `describe` returns the C source and the names of the constants that it reads."""

    def __init__(self, describe: Callable[[], tuple[str, tuple[str, ...]]]) -> None:
        self._describe = describe
        self._constants: tuple[str, ...] = ()
        self._functions: dict[tuple[bool, bool], Any] = {}
        self._problem: NativeUnavailable | None = None
        self._lock = threading.Lock()

    def _function(self, variant: tuple[bool, bool], is_required: bool) -> Any:
        with self._lock:
            if variant not in self._functions and (is_required or not self._problem):
                source, self._constants = self._describe()
                is_batch = variant[0] and "#define USES_LANES 1" in source
                try:
                    library = load_library(source, [f"-DBATCH={is_batch:d}", f"-DFIXED_STEP_RK4={variant[1]:d}"])
                    self._functions[variant] = library.cmpc_run
                except NativeUnavailable as problem:
                    if is_required:
                        raise
                    self._problem = problem
                    print(f"note: running on numpy, because {problem}", file=sys.stderr)
            return self._functions.get(variant)

    def integrate(
        self, system: System, inputs: Inputs, times: Floats, options: Options, is_required: bool
    ) -> Outcome | None:
        """None if the kernel is unavailable and not required."""
        width = inputs.width
        variant = (width > 1, options.method == "rk4")
        function = self._functions.get(variant) or self._function(variant, is_required)
        if function is None:
            return None
        if "packed" not in inputs.cache:
            inputs.cache["packed"] = self._pack(system, inputs)
        constants, members, varying_count = inputs.cache["packed"]
        method = METHODS.index(options.method)
        settings = _SETTINGS.pack(
            system.start,
            options.rtol,
            options.atol,
            method,
            options.step,
            options.max_step,
            options.max_steps,
            options.stiff_threshold,
            len(times),
            varying_count,
        )
        states, reports = np.empty((width, system.size, len(times))), empty_reports(width, system.size)
        arguments = (settings, constants, members, _address(times), _address(states), _address(reports))
        if not (function(*arguments, 0, 1, _NEVER_CANCELLED) if width == 1 else _run_batch(function, arguments, width)):
            raise MemoryError("the solver's matrices do not fit in memory")
        return Outcome(states, reports)

    def _pack(self, system: System, inputs: Inputs) -> tuple[bytes, bytes, int]:
        """The shared constants and the places of those that vary; each member's own values; how many vary."""
        values = [getattr(inputs.p, name) for name in self._constants]
        if not inputs.batch and not system.has_arrays and all(value.ndim == 0 for value in values):
            return struct.pack(f"{len(values)}d", *values), inputs.y.tobytes(), 0
        tables = [np.reshape(value, (-1, value.shape[-1] if value.ndim else 1)) for value in values]
        varies = [np.full(len(table), table.shape[1] > 1) for table in tables]
        places = np.flatnonzero(np.concatenate([[], *varies]))
        constants = np.concatenate([*(table[:, 0] for table in tables), places], dtype=float)
        members = np.concatenate([*(table for table in tables if table.shape[1] > 1), inputs.y]).T
        return constants.tobytes(), members.tobytes(), len(places)


def _run_batch(function: Any, arguments: tuple[Any, ...], width: int) -> bool:
    threads, cancelled = thread_count(), ctypes.c_int(0)
    piece = min(_MEMBERS_PER_CALL, -(-width // threads))

    def run(first: int) -> int:
        return int(function(*arguments, first, min(piece, width - first), ctypes.byref(cancelled)))

    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        try:
            return all(list(pool.map(run, range(0, width, piece))))
        finally:
            # On Ctrl-C the pool waits for its threads, so they have to be told to stop.
            cancelled.value = 1
