"""An LP that gains columns between solves, and goes on from its last basis."""

import highspy
import numpy as np

from hydromodels.arrays import Array
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.highs import pass_model
from hydromodels.solvers.problem import Problem, Solution
from hydromodels.solvers.scaling import scaled

_DUAL, _PRIMAL = 1, 4


class GrowingLp:
    """A `dense` one, whose rows reach over many others, starts sooner by the interior-point method."""

    def __init__(self, problem: Problem, dense: bool) -> None:
        self._dense = dense
        self._form = scaled(problem)
        highs = highspy.Highs()
        self._highs, self._solved = highs, False
        options = {"output_flag": False, "simplex_dual_edge_weight_strategy": 1, "presolve": "off"}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        pass_model(highs, self._form.problem.relaxed())

    def add(self, sets: list[tuple[Array, Array]]) -> None:
        """Variables from zero up, at no cost. Each set gives rows and coefficients, with one line per variable."""
        for rows, values in sets:
            values = values * self._form.row_scale[rows]
            used, count = np.abs(values) > 1e-8, len(rows)
            starts, zeros = (np.cumsum(used.sum(axis=1)) - used.sum(axis=1)).astype(np.int32), np.zeros(count)
            entries = int(used.sum()), starts, rows[used].astype(np.int32), values[used]
            self._highs.addCols(count, zeros, zeros, zeros + np.inf, *entries)

    def solve(self, clock: Clock) -> Solution:
        highs = self._highs
        highs.setOptionValue("simplex_strategy", _PRIMAL if self._solved else _DUAL)
        highs.setOptionValue("solver", "ipm" if self._dense and not self._solved else "simplex")
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.left)
        highs.run()
        solution, status = highs.getSolution(), highspy.HighsModelStatus
        # Unknown means optimal but for tolerances, and no proof rests on these duals being right.
        if not solution.dual_valid or highs.getModelStatus() not in (status.kOptimal, status.kUnknown):
            return Solution("not_converged")
        self._solved, money = True, self._form.money
        duals = money * self._form.row_scale * np.array(solution.row_dual)
        return Solution("converged", None, money * highs.getInfo().objective_function_value, duals)
