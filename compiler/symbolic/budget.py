"""A limit on symbolic work that is counted rather than timed, so that a model gets the same result everywhere.

The unit is about one multiplication of two machine words inside a polynomial.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

# What making or visiting one node of a sympy formula counts as.
SYMPY_NODE = 5000


class TooHard(Exception):
    """The message names the count that the work passed, as in "200 cases"."""


@dataclass
class _Budget:
    limit: int
    spent: int = 0


_BUDGET: ContextVar[_Budget | None] = ContextVar("budget", default=None)


@contextlib.contextmanager
def budget(operations: int) -> Iterator[None]:
    """An outer budget is not charged, since whether the inner work is already cached must make no difference to it."""
    outer = _BUDGET.set(_Budget(operations))
    try:
        yield
    finally:
        _BUDGET.reset(outer)


def spend(operations: int) -> None:
    """Call it before the work, which cannot be interrupted."""
    if current := _BUDGET.get():
        current.spent += operations
        require_at_most(current.spent, current.limit, "operations")


def require_at_most(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise TooHard(f"{limit:,} {things}")
