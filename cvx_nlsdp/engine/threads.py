"""Chooses the number of BLAS threads for one solve, and restores the user's afterwards."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1) if len(_controller()) else nullcontext()
