"""Proofs about a linear problem that hold whatever a solver's tolerances were.

For any multipliers y, cost·x = y·(A x) + (cost - y A)·x. The limits of the rows cap the first term, and those
of the variables the second. So a solver's duals only decide how tight the bound is, never whether it is true.
Source: Neumaier and Shcherbina, Safe Bounds in Linear and Mixed-Integer Linear Programming.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydromodels.arrays import Array
from hydromodels.solvers.intervals import implied_bounds
from hydromodels.solvers.problem import Problem

ROUNDING = 1e-12  # of floating-point sums, relative to the size of their terms
_CANCELLED = 1e-9  # the same; an unlimited variable's reduced cost that is smaller is taken for zero


class Certificate(NamedTuple):
    """No feasible point beats `bound`, less its reduced cost times each variable's distance from its best limit."""

    bound: float
    reduced_costs: Array


def _most(factors: Array, lower: Array, upper: Array) -> Array:
    """The largest that each factor · value can be."""
    return factors * np.where(factors > 0, upper, np.where(factors < 0, lower, 0.0))


class Certifier:
    """For the rows of one problem, and any objective and limits of its variables."""

    def __init__(self, problem: Problem) -> None:
        self._sides, self._columns = (problem.row_lower, problem.row_upper), problem.matrix.T
        self._sizes = abs(self._columns)

    def bound(self, cost: Array, duals: Array, lower: Array, upper: Array) -> Certificate:
        duals = np.where(np.isfinite(_most(duals, *self._sides)), duals, 0.0)
        reduced, sizes = cost - self._columns @ duals, np.abs(cost) + self._sizes @ np.abs(duals)
        unlimited = np.isinf(_most(reduced, lower, upper))
        reduced[unlimited & (np.abs(reduced) <= _CANCELLED * sizes)] = 0.0
        terms = np.concatenate([_most(duals, *self._sides), _most(reduced, lower, upper)])
        return Certificate(float(terms.sum() + ROUNDING * np.abs(terms).sum()), reduced)


def _from_duals(problem: Problem, duals: Array) -> Certificate:
    bound, reduced_costs = Certifier(problem).bound(problem.cost, duals, problem.lower, problem.upper)
    return Certificate(problem.offset + bound, reduced_costs)


def certify(problem: Problem, duals: Array, objective: float) -> Certificate:
    """A bound on a linear problem, from any duals. `objective` is about what its optimum is thought to be."""
    found = _from_duals(problem, duals)
    if np.isfinite(found.bound):
        return found
    # Some variable has no limit of its own. The rows may imply one, at least where the objective is high.
    floor = objective - max(abs(objective), 1.0)
    lower, upper = implied_bounds(problem.at_least(floor))
    found = _from_duals(replace(problem, lower=lower, upper=upper), duals)
    return Certificate(max(found.bound, floor), 0 * found.reduced_costs)
