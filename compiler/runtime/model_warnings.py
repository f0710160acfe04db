"""Warning of results that need care. Python's own filters belong to the whole process, so they are never touched."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar

_RECEIVER: ContextVar[Callable[[str], object] | None] = ContextVar("receiver", default=None)


class ModelWarning(UserWarning):
    """A result was given, but needs care.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     r0 = cmpc.load("sir").r0_value({"beta": 0})
    >>> caught[-1].category is cmpc.ModelWarning
    True
    """


def warn(message: str) -> None:
    if receiver := _RECEIVER.get():
        receiver(message)
        return
    # The warning points at the caller's own line.
    frame, level, ours = inspect.currentframe(), 1, (__name__.partition(".")[0], "functools", "contextlib")
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def warn_about(notes: Iterable[str]) -> None:
    for note in notes:
        warn(note)


@contextlib.contextmanager
def warnings_sent_to(receiver: Callable[[str], object]) -> Iterator[None]:
    """In this thread alone."""
    outer = _RECEIVER.set(receiver)
    try:
        yield
    finally:
        _RECEIVER.reset(outer)


def muted_warnings() -> contextlib.AbstractContextManager[None]:
    return warnings_sent_to(lambda _: None)
