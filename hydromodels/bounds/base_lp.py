"""A river as a wider problem, or as an LP, that cuts off none of its schedules."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hydromodels.arrays import Array
from hydromodels.bounds.factorable.envelopes import Envelopes
from hydromodels.bounds.factorable.lifting import lift
from hydromodels.engine.sites import Site
from hydromodels.solvers.graph import Graph, Matrix
from hydromodels.solvers.intervals import implied_bounds
from hydromodels.solvers.problem import Problem

_NARROWEST = 1e-3  # range of a variable that is not fixed; a solver takes narrower ones for a contradiction
_TANGENTS = 7  # to each convex term; this LP gains none later
_MOST_TO_ENCLOSE = 5000  # nonlinear rows; more are left out


def within_reach(base: Problem, sites: list[Site]) -> Problem:
    """Its linear part, with the limits that the rows about volumes imply. Other rows add little, and take long."""
    problem = base.linear_part().relaxed()
    volumes = np.zeros(len(problem.cost))
    for lake in (lake for site in sites for lake in site.lakes):
        volumes[lake.columns] = 1
    rows = abs(problem.matrix) @ (volumes + np.isinf(problem.upper - problem.lower)) > 0
    lower, upper = implied_bounds(problem.only_rows(rows))
    room = _NARROWEST * (upper - lower < _NARROWEST)
    return replace(
        problem, lower=np.maximum(lower - room, problem.lower), upper=np.minimum(upper + room, problem.upper)
    )


def base_lp(base: Problem, periods: Array, sites: list[Site]) -> tuple[Problem, Array]:
    """Its first rows and columns are the base's. Also returns each column's period."""
    plain, width = within_reach(base, sites), len(base.lower)
    if not base.cost[width:].any() and not 0 < base.nonlinear_rows.sum() <= _MOST_TO_ENCLOSE:
        return replace(plain, integer=base.integer), periods
    lifted = lift(replace(base.relaxed(), lower=plain.lower, upper=plain.upper))
    enclosed = Envelopes(lifted, _TANGENTS).problem()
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
    for auxiliary in lifted.auxiliaries:
        periods[auxiliary.column] = periods[list(auxiliary.arguments)].max(initial=0)
    offset, integer = enclosed.offset - float(cost @ shift), np.pad(base.integer, (0, added))
    return replace(found, cost=cost, offset=offset, integer=integer, graph=Graph(width + added)), periods
