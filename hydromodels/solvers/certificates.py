"""Proofs about a linear problem that hold whatever a solver's tolerances were.

For any multipliers y, cost·x = y·(A x) + (cost - y A)·x. The limits of the rows cap the first term, and those
of the variables the second. So a solver's duals only decide how tight the bound is, never whether it is true.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydromodels.arrays import Array
from hydromodels.solvers.intervals import implied_bounds
from hydromodels.solvers.problem import Problem

ROUNDING = 1e-12  # of floating-point sums, relative to the size of their terms


class Certificate(NamedTuple):
    """No feasible point beats `bound`, less its reduced cost times each variable's distance from its best limit."""

    bound: float
    reduced_costs: Array


def _most(factors: Array, lower: Array, upper: Array) -> Array:
    """The largest that each factor · value can be."""
    return factors * np.where(factors > 0, upper, np.where(factors < 0, lower, 0.0))


def _from_duals(problem: Problem, duals: Array) -> Certificate:
    duals = np.where(np.isfinite(_most(duals, problem.row_lower, problem.row_upper)), duals, 0.0)
    reduced = problem.cost - duals @ problem.matrix
    sizes = np.abs(problem.cost) + np.abs(duals) @ abs(problem.matrix)
    unlimited = np.isinf(_most(reduced, problem.lower, problem.upper))
    reduced[unlimited & (np.abs(reduced) <= 1e3 * ROUNDING * sizes)] = 0.0  # zero, but for the rounding of this sum
    terms = np.concatenate(
        [_most(duals, problem.row_lower, problem.row_upper), _most(reduced, problem.lower, problem.upper)]
    )
    return Certificate(float(problem.offset + terms.sum() + ROUNDING * np.abs(terms).sum()), reduced)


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
