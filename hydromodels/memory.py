"""Two savings of time: pausing the garbage collector, and remembering what follows from frozen data."""

import gc
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import TypeVar

Frozen = TypeVar("Frozen")
Derived = TypeVar("Derived")


_MANY = 200_000  # new objects
_aged = threading.Event()  # some objects were made old behind the collector's back


@contextmanager
def paused_collector() -> Iterator[None]:
    """Pyomo's own PauseGC raises an error when two threads leave it out of order."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running and gc.get_count()[0] > _MANY and not gc.get_freeze_count():
            # Straight into the oldest generation, which saves several passes over a large model.
            gc.freeze()
            gc.unfreeze()
            _aged.set()
        if was_running:
            gc.enable()


def free_old_models() -> None:
    """The collector does not count objects that were aged, and so would never think of freeing them."""
    if _aged.is_set():
        _aged.clear()
        gc.collect()


def by_identity(function: Callable[[Frozen], Derived]) -> Callable[[Frozen], Derived]:
    """Remember a function of a frozen object for as long as the object lives, without hashing its series."""
    known: dict[int, Derived] = {}

    @wraps(function)
    def remembered(frozen: Frozen) -> Derived:
        if id(frozen) not in known:
            known[id(frozen)] = function(frozen)
            weakref.finalize(frozen, known.pop, id(frozen), None)
        return known[id(frozen)]

    return remembered
