"""Times one solve in a process of its own, so that it can be capped and its memory read."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

# A short solve is repeated, and its best time counts. That leaves out imports made on first use.
MOST_REPEATS = 3
REPEAT_UNDER_SECONDS = 1.0

# Children are forked from a server that has already paid for these imports.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["cvxpy", "cvx_nlsdp.control"])


class Limits(NamedTuple):
    seconds: float
    gigabytes: float  # of address space


@dataclass(frozen=True)
class Run:
    """One solver on one problem. The defaults stand for figures that are not known."""

    status: str
    value: float = np.nan
    seconds: float = np.nan  # the whole call, on a freshly built problem
    compile_seconds: float = np.nan  # the part of it spent on CVXPY's expressions
    steps: float = np.nan
    peak_mb: float = np.nan  # resident, with the interpreter and its libraries
    gain: np.ndarray | None = None
    gradient_norm: float = np.nan
    solved: bool = False  # each suite decides this, by a check of its own


Race = tuple[str, dict[str, Run]]  # a problem's name, and each solver's run on it


def measure(job: Callable[[], Run], limits: Limits) -> Run:
    """Runs a job, which must pickle. A failure comes back as a status."""
    receiver, sender = _PROCESSES.Pipe(duplex=False)
    child = _PROCESSES.Process(target=_repeat, args=(job, limits, sender))
    child.start()
    sender.close()
    runs, failure = [], "timed out"
    try:
        while receiver.poll(limits.seconds):
            runs.append(receiver.recv())
    except EOFError:
        failure = "crashed"  # which is how native solvers meet the memory limit
    finally:
        child.kill()
        child.join()
        receiver.close()
    if not runs:
        return Run(failure)
    return replace(min(runs, key=lambda run: run.seconds), peak_mb=runs[0].peak_mb)


def _repeat(job: Callable[[], Run], limits: Limits, sender: Connection) -> None:
    warnings.simplefilter("ignore")
    if sys.platform == "linux":  # other systems do not enforce it
        resource.setrlimit(resource.RLIMIT_AS, (int(limits.gigabytes * 1e9),) * 2)
    began = time.perf_counter()
    for _ in range(MOST_REPEATS):
        try:
            run = job()
        except Exception as error:
            sender.send(Run(type(error).__name__))
            return
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        sender.send(replace(run, peak_mb=peak / 1e6 * (1 if sys.platform == "darwin" else 1024)))
        if time.perf_counter() - began > REPEAT_UNDER_SECONDS:
            return
