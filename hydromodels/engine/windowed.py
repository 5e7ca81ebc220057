"""A hard MILP on two cores: one branches on all of it, and the other improves a schedule one window at a time."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from hydromodels.engine.neighbourhoods import periods_of
from hydromodels.engine.session import Session
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.highs import Highs
from hydromodels.solvers.problem import Solution

_HEAD_START = 1.0  # seconds, in which most MILPs end by themselves
_SECONDS = 0.7  # for one window
_FIRST_WIDTH = 12  # periods
_OPTIONS = {"mip_allow_restart": False, "mip_detect_symmetry": False, "mip_heuristic_run_feasibility_jump": False}


def _by_windows(session: Session, clock: Clock, whole: Future[Solution]) -> Solution:
    """Windows widen while they are solved in time, and narrow when not. Ties are taken, to move along plateaus."""
    problem, periods, length = session.problem, periods_of(session), session.case.horizon.periods
    highs, rng = Highs(_OPTIONS), np.random.default_rng(session.run.options.seed)

    best, width, first = (
        highs.branch(problem, clock.at_most(_HEAD_START), 1e-2, stop=whole.done),
        float(_FIRST_WIDTH),
        0,
    )
    while best.x is not None and clock.patience_left and not whole.done():
        free = (periods < 0) | ((first <= periods) & (periods < first + width))
        if rng.random() < 0.3:  # water moves between distant hours
            other = rng.integers(length)
            free = (free & (periods < first + width / 2)) | (np.abs(periods - other) <= width / 4)
        found = highs.branch(
            problem.held(best.x, ~free), clock.at_most(_SECONDS).strict(), 1e-6, best.x, stop=whole.done
        )
        best = found if found.x is not None and found.objective >= best.objective - 1e-9 else best
        width = min(width * 1.1, length) if found.status == "optimal" else max(width / 1.15, 2)
        first = first + max(int(width / 2), 1) if first + width < length else -int(rng.integers(int(width / 2) + 1))
    return best


def branch_beside_windows(session: Session, clock: Clock, gap: float) -> Solution:
    """Where branching ends by itself, its own solution is returned, so that the result repeats."""
    problem, called_off = session.problem, False
    with ThreadPoolExecutor(1) as pool:
        whole = pool.submit(session.highs.solve, problem, clock, gap, None, lambda: called_off)
        try:
            local = Solution("not_converged") if wait([whole], _HEAD_START).done else _by_windows(session, clock, whole)
            found = whole.result()
        finally:
            called_off = True
    if local.x is None or found.status == "optimal" or found.objective >= local.objective:
        return found
    held = Highs().solve(problem.held(local.x), Clock())
    if held.x is None:
        return found
    return replace(held, status="feasible", bound=max(found.bound, held.objective), message=found.message)
