"""What makes the solvers and Pyomo safe beside threads and forks."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import highspy

_lock = threading.RLock()


@contextmanager
def alone() -> Iterator[None]:
    """For code with global state, one thread at a time: Ipopt's linear solver, and Pyomo's writers and interfaces."""
    with _lock:
        yield


def end_highs_threads() -> None:
    """HiGHS keeps its workers between runs, and refuses a run that asks for another number of them."""
    highspy.Highs.resetGlobalScheduler(True)


def _new_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    # A forked child has none of its parent's threads, so it would wait for them, or for their lock, for ever.
    os.register_at_fork(before=end_highs_threads, after_in_child=_new_lock)
