"""Bounds that linear rows imply for their variables."""

import numpy as np

from hydromodels.physics.data import Array
from hydromodels.solvers.problem import Problem

_PASSES = 200
_MARGIN = 1e-9  # against rounding, so that no feasible point is cut off


def implied_bounds(problem: Problem) -> tuple[Array, Array]:
    """Propagate the rows of a linear problem until its bounds stop shrinking."""
    entries = problem.matrix.tocoo()
    rows, columns, factors = (part[entries.data != 0] for part in (entries.row, entries.col, entries.data))
    lower, upper = problem.lower.copy(), problem.upper.copy()

    def of_the_others(terms: Array, infinity: float) -> Array:
        """For each entry, the sum of the rest of its row."""
        infinite = np.isinf(terms)
        finite = np.where(infinite, 0, terms)
        count = len(problem.row_lower)
        unbounded = np.bincount(rows, infinite, count)[rows] - infinite > 0
        return np.where(unbounded, infinity, np.bincount(rows, finite, count)[rows] - finite)

    for _ in range(_PASSES):
        least, most = np.sort([factors * lower[columns], factors * upper[columns]], axis=0)
        ends = (
            problem.row_lower[rows] - of_the_others(most, np.inf),
            problem.row_upper[rows] - of_the_others(least, -np.inf),
        )
        low, high = np.sort(np.array(ends) / factors, axis=0)
        new_lower, new_upper = lower.copy(), upper.copy()
        np.maximum.at(new_lower, columns, low - _MARGIN * (1 + np.abs(low)))
        np.minimum.at(new_upper, columns, high + _MARGIN * (1 + np.abs(high)))
        if (new_lower > new_upper).any():
            break  # infeasible: that is for a solver to say
        settled = np.allclose(new_lower, lower, 1e-4, 1e-6) and np.allclose(new_upper, upper, 1e-4, 1e-6)
        lower, upper = new_lower, new_upper
        if settled:
            break
    return lower, upper
