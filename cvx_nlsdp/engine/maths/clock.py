"""The deadline of the start that this thread runs, for loops that take no Newton steps."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ...errors import OutOfTime

_DEADLINE = ContextVar("deadline", default=float("inf"))


@contextmanager
def until(deadline: float) -> Iterator[None]:
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def check() -> None:
    if time.time() >= _DEADLINE.get():
        raise OutOfTime
