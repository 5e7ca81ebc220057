"""Any other solver that Pyomo can drive."""

import logging
import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from hydromodels.errors import HydroError
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.problem import Solution, Status
from hydromodels.solvers.reading import Reading

# Pyomo's older interfaces to these pass no time limit on, or end the process without a solution.
_TIME_OPTIONS = {"gurobi": "TimeLimit", "ipopt": "max_wall_time", "knitro": "maxtime", "xpress": "maxtime"}
_GAP_OPTIONS = {
    "gurobi": "MIPGap",
    "cplex": "mip_tolerances_mipgap",
    "cbc": "ratioGap",
    "glpk": "mipgap",
    "highs": "mip_rel_gap",
    "scip": "limits/gap",
}
_ENDINGS = pyo.TerminationCondition


def _family(name: str) -> str:
    return name.removeprefix("appsi_").split("_")[0]


def find_solver(name: str) -> Any:
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    raise HydroError(f"the solver {name!r} is not installed, or Pyomo does not know it")


def solve_externally(
    model: pyo.Block, reading: Reading, name: str, options: Mapping[str, Any], clock: Clock, gap: float
) -> Solution:
    """Solve the model as it stands. The solution has no duals: their signs differ between solvers."""
    solver, family = find_solver(name), _family(name)
    settings, limits = {}, {}
    if family in _GAP_OPTIONS and reading.problem.integer.any():
        settings[_GAP_OPTIONS[family]] = gap
    if clock.left < math.inf and family in _TIME_OPTIONS:
        settings[_TIME_OPTIONS[family]] = max(clock.left, 0.01)
    elif clock.left < math.inf:
        limits["timelimit"] = math.ceil(clock.left)
    try:
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            results = solver.solve(model, load_solutions=False, options={**settings, **options}, **limits)
            ending = results.solver.termination_condition
            if ending in (_ENDINGS.infeasible, _ENDINGS.infeasibleOrUnbounded):
                return Solution("infeasible")
            if not len(results.solution) or ending in (_ENDINGS.unbounded, _ENDINGS.error):
                return Solution("not_converged", message=f"{name} ended without a solution: {ending}")
            model.solutions.load_from(results)
    except Exception as error:  # each interface raises its own types
        raise HydroError(f"the solver {name!r} failed: {error}") from error
    status: Status = "feasible"
    if pyo.check_optimal_termination(results):
        status = "optimal" if reading.problem.is_linear else "locally_optimal"
    x = reading.values()
    return Solution(status, x, reading.problem.objective(reading.problem.at(x)))
