"""A whole solution of a MILP by fractional diving: round the surest variables, solve the LP again, and repeat.

A batch that makes the LP infeasible, or costs much, is taken back and halved. A single variable is tried both ways.
"""

import numpy as np

from hydromodels.arrays import Array
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.highs import Highs, Stop
from hydromodels.solvers.problem import Problem, Solution

WHOLE = 1e-6  # how near to a whole number a value counts as one
_UNUSUAL = 2  # times the mean loss so far; where every rounding costs, none is worth questioning
_BATCH = 1 / 4  # of the fractional variables; the others are left free to make up for them


def dive(
    problem: Problem, highs: Highs, clock: Clock, tolerable_loss: float, first: Array, stop: Stop = bool
) -> Solution:
    """A solution of the MILP, if rounding leads to one.

    `tolerable_loss` is what one batch may cost unquestioned. Other columns wait until the `first` ones are whole.
    """
    integers, most, count = np.flatnonzero(problem.integer), len(problem.cost), 0
    found = root = highs.hold(problem.relaxed(), clock)

    def fixed(columns: Array, values: Array) -> Solution:
        highs.change_limits(columns, values, values)
        return highs.solve_again(clock)

    while found.x is not None and not stop():
        distances = np.abs(found.x - found.x.round())
        fractional = integers[distances[integers] > WHOLE]
        if not len(fractional):
            return Solution("feasible", np.where(problem.integer, found.x.round(), found.x), found.objective)
        fractional = fractional[first[fractional]] if first[fractional].any() else fractional
        size = min(1 + int(_BATCH * len(fractional)), most)
        batch = fractional[np.argsort(distances[fractional], kind="stable")[:size]]
        values, nearest = found.x[batch], found.x[batch].round()
        rounded = fixed(batch, nearest)
        usual_loss = size * (root.objective - found.objective) / max(count, 1)
        if found.objective - rounded.objective <= max(tolerable_loss, _UNUSUAL * usual_loss):
            found, most, count = rounded, 2 * size, count + size
        elif not clock.left:
            break
        elif size > 1:
            highs.change_limits(batch, problem.lower[batch], problem.upper[batch])
            most = size // 2
        else:
            other = nearest + np.sign(values - nearest)
            found, most, count = fixed(batch, other), 2, count + 1
            if rounded.x is not None and not found.objective > rounded.objective:
                highs.change_limits(batch, nearest, nearest)
                found = rounded
    return Solution("not_converged")
