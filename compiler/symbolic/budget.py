"""A time limit for symbolic work, which has no way of its own to be told to stop.

A watcher raises an exception in the working thread. It can land anywhere: a finaliser may swallow it, and C code may
turn it into another error. So it is raised until the work ends, and nothing that the work gives after it is trusted.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import TypeVar

T = TypeVar("T")

_SECONDS_BETWEEN_LOOKS, _SECONDS_TO_UNWIND = 0.02, 0.25
# A broken-off import leaves half a module, and an exception in a weak reference's callback is only printed.
_DELICATE_MODULES = ("importlib._bootstrap", "weakref", "_weakrefset")


class OutOfTime(BaseException):
    """Not an `Exception`, so that no handler inside sympy swallows it."""


class _Alarm(BaseException):
    """On its way to the limit that has passed, through any that lie inside it."""


@dataclass
class _Limit:
    deadline: float
    has_rung: bool = False


class _Watcher(threading.Thread):
    """One serves all the nested limits of a thread, since an alarm in the midst of starting another can deadlock."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.worker, self.lock, self.finished = threading.get_ident(), threading.Lock(), threading.Event()
        self.limits: list[_Limit] = []

    def run(self) -> None:
        pause = _SECONDS_BETWEEN_LOOKS
        while not self.finished.wait(pause):
            pause = _SECONDS_BETWEEN_LOOKS
            with self.lock:
                passed = [limit for limit in self.limits if time.monotonic() > limit.deadline]
                if passed and not _is_delicate(sys._current_frames().get(self.worker)):
                    passed[0].has_rung, pause = True, _SECONDS_TO_UNWIND
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self.worker), ctypes.py_object(_Alarm))

    def limit(self, seconds: float, work: Callable[[], T]) -> T:
        depth, own = len(self.limits), _Limit(time.monotonic() + seconds)
        try:
            try:
                self.limits.append(own)
                result = work()
            finally:
                with self.lock:
                    del self.limits[depth:]
        except (_Alarm, Exception):
            # Again, in case the alarm broke into the first attempt.
            with self.lock:
                del self.limits[depth:]
            self._raise_if_rung(own)
            raise
        self._raise_if_rung(own)
        return result

    def _raise_if_rung(self, own: _Limit) -> None:
        if any(outer.has_rung for outer in self.limits):
            raise _Alarm from None
        if own.has_rung:
            raise OutOfTime from None


def _is_delicate(frame: FrameType | None) -> bool:
    while frame and frame.f_code is not _Watcher.limit.__code__:
        if frame.f_globals.get("__name__") in _DELICATE_MODULES or frame.f_code.co_name == "__del__":
            return True
        frame = frame.f_back
    return False


_current = threading.local()


def within(seconds: float, work: Callable[[], T]) -> T:
    """Raise `OutOfTime` if pure-Python work takes too long. Unlike a signal, this works on any thread."""
    watcher: _Watcher | None = getattr(_current, "watcher", None)
    if watcher:
        return watcher.limit(seconds, work)
    watcher = _Watcher()
    watcher.start()
    try:
        _current.watcher = watcher
        return watcher.limit(seconds, work)
    finally:
        _current.watcher = None
        watcher.finished.set()
        watcher.join()
