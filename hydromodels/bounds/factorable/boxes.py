"""A tighter bound on a small problem, from relaxations of ever smaller boxes."""

import heapq
from dataclasses import dataclass, field, replace

import numpy as np

from hydromodels.arrays import Array
from hydromodels.bounds.factorable.solving import Bounder
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.problem import Problem

_FIRST_REVIEW = 8  # boxes; at each doubling from here, the gap must have shrunk
_WORTH_GOING_ON = 0.8  # of the gap at the last review
_MOST_BOXES = 512


@dataclass(order=True)
class _Box:
    rank: float  # minus the bound, since a heap yields its least entry
    problem: Problem = field(compare=False)
    point: Array | None = field(compare=False, default=None)
    blame: Array | None = field(compare=False, default=None)


def _examined(problem: Problem, states: Array, ceiling: float, known: float, enough: float, clock: Clock) -> _Box:
    bounder = Bounder(problem, states)
    bound = bounder.continuous(clock)
    if problem.integer.any() and bound.value > enough:
        bound = min(bound, bounder.branched(clock, gap=1e-3), key=lambda found: found.value)
    blame = None if bound.lifted is None else bounder.blame(bound.lifted)
    return _Box(-min(bound.value, ceiling), bounder.narrowed(known), bound.x, blame)


def _halves(box: _Box, widths: Array) -> list[Problem]:
    """Split the variable whose atoms flatter the objective most, among those that are still wide."""
    problem = box.problem
    if box.point is None or box.blame is None:
        return []
    shares = np.nan_to_num((problem.upper - problem.lower) / np.maximum(widths, 1e-30), posinf=0.0)
    merit = box.blame * shares * (shares > 1e-5)
    if not merit.max(initial=0) > 0:
        return []
    j = int(merit.argmax())
    low, high = problem.lower[j], problem.upper[j]
    cut = np.clip(box.point[j], 0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high)
    upper, lower = problem.upper.copy(), problem.lower.copy()
    upper[j], lower[j] = (np.floor(cut), np.floor(cut) + 1) if problem.integer[j] else (cut, cut)
    return [replace(problem, upper=upper), replace(problem, lower=lower)]


def subdivided(problem: Problem, states: Array, bound: float, known: float, enough: float, clock: Clock) -> float:
    """Lower `bound` towards `enough`, for as long as that pays. Some feasible point is `known` to earn so much."""
    boxes = [_examined(problem, states, bound, known, enough, clock)]
    with np.errstate(invalid="ignore"):
        widths = boxes[0].problem.upper - boxes[0].problem.lower
        examined, review, reviewed_gap = 1, _FIRST_REVIEW, bound - known
        while -boxes[0].rank > enough and clock.left and examined < _MOST_BOXES:
            if not (halves := _halves(boxes[0], widths)):
                break
            ceiling = -heapq.heappop(boxes).rank
            for half in halves:
                heapq.heappush(boxes, _examined(half, states, ceiling, known, enough, clock))
            examined += len(halves)
            if examined >= review:
                gap = -boxes[0].rank - known
                if gap > _WORTH_GOING_ON * reviewed_gap:
                    break
                review, reviewed_gap = 2 * review, gap
    return max(-boxes[0].rank, known)  # the boxes leave out only what earns less than that
