"""A river as a wider problem, or as an LP, that cuts off none of its schedules."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from hydromodels.arrays import TOLERANCE, Array
from hydromodels.bounds.factorable.envelopes import Relaxation
from hydromodels.bounds.factorable.lifting import lift
from hydromodels.engine.sites import Site, approximated_rows
from hydromodels.solvers.graph import Graph, Matrix
from hydromodels.solvers.intervals import implied_bounds
from hydromodels.solvers.problem import Problem

_NARROWEST = 1e-3  # range of a variable that is not fixed; a solver takes narrower ones for a contradiction
_MOST_TO_ENCLOSE = 5000  # nonlinear rows; more are left out


def as_the_replay_allows(problem: Problem, sites: Iterable[Site] = ()) -> Problem:
    """A method that approximates a nonlinear limit may pass it by the replay's tolerance, and still be runnable."""
    room = TOLERANCE * (approximated_rows(problem, sites) & (problem.row_lower < problem.row_upper))
    return replace(problem, row_lower=problem.row_lower - room, row_upper=problem.row_upper + room)


def _within_reach(problem: Problem, sites: list[Site]) -> Problem:
    """With the limits that the rows about volumes imply. Other rows add little, and take long."""
    volumes = np.zeros(len(problem.cost))
    for lake in (lake for site in sites for lake in site.lakes):
        volumes[lake.columns] = 1
    rows = abs(problem.matrix) @ (volumes + np.isinf(problem.upper - problem.lower)) > 0
    lower, upper = implied_bounds(problem.only_rows(rows))
    room = _NARROWEST * (upper - lower < _NARROWEST)
    return replace(
        problem, lower=np.maximum(lower - room, problem.lower), upper=np.minimum(upper + room, problem.upper)
    )


def linear_relaxation(base: Problem, periods: Array, sites: list[Site]) -> tuple[Problem, Array]:
    """Its first rows and columns are the base's. Also returns each column's period."""
    plain, width = _within_reach(base.linear_part().relaxed(), sites), len(base.lower)
    if not base.cost[width:].any() and not 0 < base.nonlinear_rows.sum() <= _MOST_TO_ENCLOSE:
        return plain, periods
    lifted = lift(base.relaxed(), plain.lower, plain.upper, np.zeros(width, bool))
    enclosed = Relaxation(lifted).problem()
    added = len(enclosed.cost) - width
    scale = np.append(np.divide(1, lifted.scale, np.zeros(width), where=lifted.scale > 0), np.ones(added))
    shift = np.append(lifted.shift, np.zeros(added))
    matrix, cost = Matrix(enclosed.matrix @ sparse.diags_array(scale)), enclosed.cost * scale
    new = np.diff(matrix[:, width:].indptr) > 0
    new[: len(plain.row_lower)] |= base.nonlinear_rows
    lower, upper = np.append(plain.lower, enclosed.lower[width:]), np.append(plain.upper, enclosed.upper[width:])
    wider = replace(
        plain.with_columns(Matrix((len(plain.row_lower), added)), np.zeros(added)), lower=lower, upper=upper
    )
    found = wider.with_rows(
        matrix[new], *((side + matrix @ shift)[new] for side in (enclosed.row_lower, enclosed.row_upper))
    )
    periods = np.append(periods, np.zeros(added, int))
    for atom in lifted.atoms:
        periods[atom.column] = periods[list(atom.arguments)].max(initial=0)
    return replace(found, cost=cost, offset=enclosed.offset - float(cost @ shift), graph=Graph(width + added)), periods
