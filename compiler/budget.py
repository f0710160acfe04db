"""A time limit for symbolic work, which has no way of its own to be told to stop."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class OutOfTime(BaseException):
    """Not an `Exception`, so that no handler inside sympy swallows it."""


def within(seconds: float, work: Callable[[], T]) -> T:
    """Raise `OutOfTime` if pure-Python work takes too long. Unlike a signal, this works on any thread."""
    thread, lock = ctypes.c_ulong(threading.get_ident()), threading.Lock()
    is_working = True

    class Alarm(BaseException):
        """This call's own, so that a shorter limit inside it does not take it for its own."""

    def interrupt() -> None:
        with lock:
            if is_working:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Alarm))

    timer = threading.Timer(seconds, interrupt)
    timer.daemon = True
    timer.start()
    try:
        try:
            return work()
        finally:
            with lock:
                is_working = False
            timer.cancel()
            timer.join()
    except Alarm:
        raise OutOfTime from None
