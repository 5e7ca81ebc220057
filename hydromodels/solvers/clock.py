"""One deadline for a whole run."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf


class Clock:
    """Seconds left. `patience` is a softer limit, which binds only once there is something to return."""

    def __init__(self, limit: float | None = None, patience: float = inf) -> None:
        self.started = time.perf_counter()
        self.limit = inf if limit is None else limit
        self.patience = min(patience, self.limit)
        self._interrupt = threading.Event()
        self._time_up = (
            f"the {patience:g} s that a search gets by default ran out; set a time limit or a gap to go on"
            if patience < self.limit
            else "the time limit was reached"
        )

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    @property
    def left(self) -> float:
        return 0.0 if self.interrupted else max(self.limit - self.elapsed, 0.0)

    @property
    def patience_left(self) -> float:
        return 0.0 if self.interrupted else max(self.patience - self.elapsed, 0.0)

    @property
    def ending(self) -> str:
        """Why work that this clock stopped had to stop."""
        return "it was interrupted" if self.interrupted else self._time_up

    def share(self, fraction: float) -> "Clock":
        """A clock for one step: it has a part of the patience that is left, and the same hard limit."""
        part = Clock(self.left, fraction * self.patience_left)
        part._interrupt, part._time_up = self._interrupt, self._time_up
        return part

    def at_most(self, seconds: float) -> "Clock":
        """The same, with no more patience than that."""
        part = self.share(1)
        part.patience = min(part.patience, seconds)
        return part

    def strict(self) -> "Clock":
        """A clock for optional work, which ends with the patience whether or not it has found anything."""
        part = self.share(1)
        part.limit = part.patience
        return part

    @contextmanager
    def ending_on_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the time; a second one interrupts as usual."""
        previous = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or previous is not signal.default_int_handler:
            yield
            return

        def end(*_: object) -> None:
            self._interrupt.set()
            signal.signal(signal.SIGINT, previous)

        signal.signal(signal.SIGINT, end)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
