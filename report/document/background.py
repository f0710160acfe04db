"""Working out one part of a page on another core while the rest goes on."""

import contextlib
import multiprocessing
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")


@contextlib.contextmanager
def in_background(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Gives a function that waits for the result. Where forking is unsafe or the child fails, it does the work itself.

    A fresh process would spend longer importing sympy than it could save.
    """
    if sys.platform != "linux" or threading.active_count() > 1 or multiprocessing.current_process().daemon:
        yield work
        return
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def send() -> None:
        with contextlib.suppress(BaseException):
            sender.send(work())

    def result() -> T:
        try:
            found: T = receiver.recv()
        except EOFError:
            return work()
        return found

    child = context.Process(target=send, daemon=True)
    # Python warns of any other thread, but the only ones here are BLAS's, which it stops before a fork.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child.start()
    sender.close()
    try:
        yield result
    finally:
        child.kill()
        child.join()
        receiver.close()
