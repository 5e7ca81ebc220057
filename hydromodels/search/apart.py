"""Separate rivers on several cores.

Each process takes a share of the rivers. It finds a first schedule for all of its own before it improves any, so that
the whole case has an answer early. Each river then gets a part of the time left, in proportion to its size.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

import loky

from hydromodels.case.schema import Case
from hydromodels.engine.pools import pool_of
from hydromodels.engine.run import Attempt, Options, Run
from hydromodels.search.split import Outcome, joined
from hydromodels.solvers.clock import Clock

_WORTH_A_PROCESS = 1000  # machines times periods, which take about as long as a new process takes to start
_HELPER_SECONDS = 15  # with less time, one that is slow to start would leave its rivers without a schedule
_LOOK_EVERY = 0.05  # seconds between looks for a Ctrl-C that another process has seen
_JOINING = 0.03  # of the time, kept back to replay and tabulate the whole case


class RiverSolve(Protocol):
    def start(self) -> None: ...
    def finish(self, clock: Clock) -> Attempt: ...


Solver = Callable[[Run], RiverSolve]


def _size(case: Case) -> int:
    return max(len(case.machines), 1) * case.horizon.periods


def shares_of(sizes: list[int], cores: int) -> list[list[int]]:
    """The rivers' numbers by process, each in rising size. The largest goes first, to whichever has least so far."""
    shares: list[list[int]] = [[] for _ in range(max(min(cores, len(sizes), sum(sizes) // _WORTH_A_PROCESS), 1))]
    for number in sorted(range(len(sizes)), key=lambda number: -sizes[number]):
        min(shares, key=lambda share: sum(sizes[k] for k in share)).insert(0, number)
    return shares


def _in_turn(solver: Solver, rivers: list[Case], options: Options, clock: Clock) -> list[Outcome]:
    solves, outcomes = [solver(Run(river, (), options, clock)) for river in rivers], []
    for solve in solves:
        solve.start()
    for number, river in enumerate(rivers):
        share = _size(river) / sum(map(_size, rivers[number:]))
        outcomes.append(Outcome.of(solves.pop(0).finish(clock.share(share))))
    return outcomes


_interrupted: Any = None  # in a helper process, the event by which its parent passes on a Ctrl-C


def _become_a_helper(event: Any) -> None:
    global _interrupted
    _interrupted = event
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _in_a_helper(
    solver: Solver, rivers: list[Case], options: Options, began: float, limit: float, patience: float
) -> list[Outcome]:
    """`began` is by the wall clock, which processes share."""
    clock, parent = Clock(limit, patience, spent=time.time() - began), os.getppid()

    def watch() -> None:
        while not _interrupted.wait(_LOOK_EVERY) and os.getppid() == parent:
            pass
        clock.interrupt()

    threading.Thread(target=watch, daemon=True).start()
    return _in_turn(solver, rivers, options, clock)


def solve_apart(run: Run, rivers: list[Case], solver: Solver) -> Attempt:
    """A process that is itself one of several, as in a sweep or a bid, starts no more."""
    is_alone = multiprocessing.parent_process() is not None or run.clock.left < _HELPER_SECONDS
    cores = 1 if is_alone else loky.cpu_count()
    (own, *others), clock = shares_of(list(map(_size, rivers)), cores), run.clock.shortened(_JOINING)
    if not others:
        found = dict(zip(own, _in_turn(solver, [rivers[k] for k in own], run.options, clock), strict=True))
        return joined(run, rivers, [found[k] for k in range(len(rivers))])
    event, quiet = loky.backend.get_context().Event(), run.options.model_copy(update={"progress": False})
    times = time.time() - clock.elapsed, clock.limit, clock.patience
    with pool_of(None, len(others), len(others), _become_a_helper, event) as pool:
        futures = [pool.submit(_in_a_helper, solver, [rivers[k] for k in share], quiet, *times) for share in others]
        outcomes = _in_turn(solver, [rivers[k] for k in own], run.options, clock)
        while loky.wait(futures, 0 if clock.interrupted and not event.is_set() else _LOOK_EVERY).not_done:
            if clock.interrupted:
                event.set()
        outcomes += [outcome for future in futures for outcome in future.result()]
    found = dict(zip([*own, *(k for share in others for k in share)], outcomes, strict=True))
    return joined(run, rivers, [found[k] for k in range(len(rivers))])
