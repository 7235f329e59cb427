"""BLAS threads: one for nearly everything, and the user's own number for a large factorisation.

NumPy and SciPy each bring a pool of threads, which spin against each other when calls alternate.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

THREADED_ORDER = 1200

_users: ContextVar[int] = ContextVar("blas_threads", default=0)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def numerics() -> Iterator[None]:
    """What every solve runs in: one BLAS thread, and no warnings of floating-point errors."""
    found = max((library.num_threads for library in _controller().lib_controllers), default=1)
    token = _users.set(_users.get() or found)
    try:
        with np.errstate(all="ignore"), _controller().limit(limits=1):
            yield
    finally:
        _users.reset(token)


def threads_to_factor(order: int) -> AbstractContextManager[object]:
    if order < THREADED_ORDER or _users.get() <= 1:
        return nullcontext()
    return _controller().limit(limits=_users.get())
