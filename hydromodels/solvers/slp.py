"""Successive linear programming: a trust region, on a hot-started HiGHS."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hydromodels.arrays import Array
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.graph import Evaluation
from hydromodels.solvers.highs import UNBOUNDED, Highs
from hydromodels.solvers.problem import FEASIBLE, Problem, Solution, Status

MOST_STEPS = 300
_STEP_LENGTHS = (1.0, 0.75, 0.5, 0.3, 0.15, 0.05, 0.01)
_TIGHT = 1e-6  # a tolerance that is meant to finish the solve
_REOPENED = 0.02  # a move limit
_PENALTY = 1e4  # for breaking a linearised row, in multiples of the largest objective coefficient


def solve_linearised(
    linear: Problem, soft_rows: Array, highs: Highs, clock: Clock, gap: float = 0.0, start: Array | None = None
) -> Solution:
    """Solve a first-order expansion. If it is infeasible, its `soft_rows` may break at a high price."""
    found = highs.solve(linear, clock, gap, start)
    if found.status != "infeasible" or not soft_rows.any():
        return found
    penalty = _PENALTY * max(np.abs(linear.cost).max(initial=0, where=~linear.integer), 1e-3)
    found = highs.solve(linear.elastic(soft_rows, penalty)[0], clock, gap)
    return found if found.x is None else replace(found, x=found.x[: len(linear.cost)])


class _Search:
    """The present point, and a move limit for each variable that enters nonlinearly."""

    def __init__(self, problem: Problem, x: Array, radius: float, options: Mapping[str, Any] | None) -> None:
        self.problem, self.highs = problem, Highs(options)
        self.x, self.point = x, problem.at(x)
        width = problem.upper - problem.lower
        self.width = np.where(np.isfinite(width), width, 10 * np.maximum(np.abs(x), 100))
        self.radius = np.full(len(x), radius)
        self.last_step = np.zeros(len(x))
        self.weights = np.zeros(len(problem.row_lower))  # of each row's violation in the merit
        self.duals: Array | None = None
        self.linear = problem

    def merit(self, problem: Problem, point: Evaluation) -> float:
        with np.errstate(all="ignore"):
            merit = problem.objective(point) - float(self.weights @ problem.violations(point))
        return merit if np.isfinite(merit) else -np.inf

    def violation(self, rows: Array | slice = slice(None)) -> float:
        return float(np.nan_to_num(self.problem.violations(self.point)[rows], nan=np.inf).max(initial=0))

    def propose(self, clock: Clock, frozen: Array | None = None) -> Solution:
        problem = self.problem
        self.linear = problem.linearised(self.point, frozen)
        reach = np.where(problem.graph.nonlinear_variables, self.radius * self.width, np.inf)
        boxed = replace(
            self.linear,
            lower=np.maximum(problem.lower, self.x - reach),
            upper=np.minimum(problem.upper, self.x + reach),
        )
        found = solve_linearised(boxed, problem.nonlinear_rows, self.highs, clock)
        if found.duals is not None:
            self.duals = found.duals
            needed = 1.5 * np.abs(found.duals) * problem.nonlinear_rows
            self.weights = np.maximum(needed, (self.weights + needed) / 2)
        return found

    def move_to(self, x: Array) -> None:
        self.x, self.point = x, self.problem.at(x)

    def line_search(self, step: Array) -> float:
        """Move to the best point along the step, and return its share of the step."""
        best, best_merit = 0.0, self.merit(self.problem, self.point)
        for length in _STEP_LENGTHS:
            merit = self.merit(self.problem, self.problem.at(self.x + length * step))
            if merit > best_merit:
                best, best_merit = length, merit
            elif best:
                break
        self.move_to(self.x + best * step)
        return best

    def adapt(self, step: Array, length: float) -> None:
        """Narrow the limit of a variable that turns back, and widen that of one that keeps pressing on."""
        moved = np.abs(step) / np.maximum(self.width, 1e-12)
        turned = step * self.last_step < 0
        pressing = (step * self.last_step > 0) & (moved > 0.99 * self.radius)
        self.radius = self.radius * np.select([turned, pressing, moved > 1e-12], [0.5, 1.5, 0.8], 0.85)
        self.radius = np.clip(self.radius * (1.0 if length >= 0.5 else 0.5 if length >= 0.15 else 0.2), 1e-10, 1e6)
        self.last_step = np.where(moved > 1e-12, step, self.last_step)


def successive_lp(
    problem: Problem,
    start: Array,
    clock: Clock,
    tolerance: float = 1e-6,
    radius: float = 0.5,
    frozen: Array | None = None,
    feasible: float = FEASIBLE,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """A local optimum of a continuous problem, to a relative `tolerance` in the gain that an LP still predicts.

    `radius` is the first move limit, as a share of each variable's range. From a start that breaks the
    linear rows, the first step ignores the nonlinear effects of the `frozen` variables, which can make that
    cold LP many times quicker. At the end the nonlinear rows hold to within `feasible`.
    """
    search = _Search(problem, np.clip(start, problem.lower, problem.upper), radius, options)
    if not np.isfinite(search.point.values).all() or not np.isfinite(search.point.slopes.data).all():
        margin = 1e-3 * search.width
        search.move_to(np.clip(search.x, problem.lower + margin, problem.upper - margin))
        if not np.isfinite(search.point.values).all():
            return Solution("not_converged", message="a function of the model is undefined at the starting point")
    steps = 0
    if search.violation(~problem.nonlinear_rows) > 1e-6:
        if (failure := _enter(search, clock, frozen)) is not None:
            return failure
        search.radius[:], steps = radius, 1

    status: Status = "feasible"
    began, at_last_stop, cause = clock.elapsed, -np.inf, ""
    # Keep back the time of a few steps, to end on a point that meets the nonlinear rows.
    while steps < MOST_STEPS and clock.left > 4 * (clock.elapsed - began) / max(steps, 1):
        found = search.propose(clock)
        if found.message == UNBOUNDED:
            return found
        if found.x is None:
            cause = "one of its LPs failed" if clock.left else ""
            break
        steps += 1
        linear = search.linear
        predicted = search.merit(linear, linear.at(found.x)) - search.merit(problem, search.point)
        step = found.x - search.x
        length = search.line_search(step)
        search.adapt(step, length)
        merit = search.merit(problem, search.point)
        enough = tolerance * max(abs(problem.objective(search.point)), 1.0)
        if predicted <= enough:
            # Narrow move limits alone make an LP predict little, so a tight solve also tries wider ones.
            if tolerance > _TIGHT or merit - at_last_stop <= 10 * enough:
                status = "locally_optimal"
                break
            at_last_stop, search.radius = merit, np.maximum(search.radius, min(radius, _REOPENED))
    duals = search.duals
    steps += _restore(search, feasible)
    if search.violation() > max(feasible, 1e-6):
        return Solution(
            "not_converged", iterations=steps, message="successive LP found no point that meets every limit"
        )
    cause = cause or (f"it took {MOST_STEPS} steps" if steps >= MOST_STEPS else clock.ending)
    message = f"Successive LP stopped before its end: {cause}." * (status == "feasible")
    return Solution(status, search.x, problem.objective(search.point), duals, iterations=steps, message=message)


def _enter(search: _Search, clock: Clock, frozen: Array | None) -> Solution | None:
    """Reach the linear rows with one unlimited step, or return why that failed."""
    origin = search.x
    for radius in (1.0, 1e3, 1e6):  # wider ones matter only to variables without bounds
        search.radius[:] = radius
        if (found := search.propose(clock, frozen)).status != "infeasible":
            break
    if found.x is None:
        return found
    search.move_to(found.x)
    # A vertex may lie where a log is undefined: expand about a point just short of it, and keep near that.
    for share in (0.5, 0.9, 0.99):
        if np.isfinite(search.point.values).all():
            return None
        search.move_to(found.x + (1 - share) * (origin - found.x))
        search.radius[:] = 0.99 * np.abs(search.x - found.x) / np.maximum(search.width, 1e-12)
        search.radius[_defined_at(search, found.x)] = 1.0
        if (retry := search.propose(clock)).x is not None:
            search.move_to(retry.x)
        else:
            search.move_to(found.x)
    finite = np.isfinite(search.point.values).all()
    return (
        None
        if finite
        else Solution("not_converged", message="a function of the model is undefined at the LP's solution")
    )


def _defined_at(search: _Search, x: Array) -> Array:
    """The variables that feed no undefined function at x."""
    undefined = ~np.isfinite(search.problem.at(x).values)
    return undefined.astype(float) @ search.problem.graph.pattern().slopes == 0


def _restore(search: _Search, feasible: float) -> int:
    """Newton steps in an ever smaller region, until the nonlinear rows hold. Returns their number."""
    limit = 1e-3
    for steps in range(12):
        before = search.violation(search.problem.nonlinear_rows)
        if before <= feasible:
            return steps
        search.radius[:] = limit
        found = search.propose(Clock())
        if found.x is None:
            break
        linear = search.linear
        reached = linear.violations(linear.at(found.x)).max() <= 1e-7
        if np.isfinite(search.problem.at(found.x).values).all():
            search.move_to(found.x)
        limit = limit / 30 if reached else min(limit * 5, 1.0)
    return 12


def is_stationary(problem: Problem, x: Array) -> bool:
    """Whether a few LP steps from x find nothing much better."""
    better = successive_lp(problem, x, Clock(), tolerance=1e-4, radius=0.01)
    before = problem.objective(problem.at(x))
    return better.x is None or better.objective - before <= 1e-3 * max(abs(before), 1.0)


def duals_at(problem: Problem, x: Array) -> Array | None:
    """Duals of a continuous problem at a solution that came without any, from the LP that expands about it."""
    return _Search(problem, x, 1e-3, None).propose(Clock()).duals
