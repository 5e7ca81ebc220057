"""A linear problem as the independent parts that no row connects."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hydromodels.physics.data import Array
from hydromodels.solvers.graph import Graph
from hydromodels.solvers.problem import Problem


def independent_parts(problem: Problem) -> list[tuple[Array, Problem]]:
    """Each part with its columns, the smallest first. Parts without integers stay with one that has some.

    Branching on separate rivers together multiplies their search trees; apart, the trees only add up.
    """
    rows, columns = problem.matrix.shape
    links = sparse.block_array([[None, problem.matrix.T != 0], [problem.matrix != 0, sparse.csr_array((rows, rows))]])
    labels = connected_components(links, directed=False)[1]
    discrete, sizes = np.unique(labels[:columns][problem.integer], return_counts=True)
    if not 1 < len(discrete) <= 100:
        return [(np.arange(columns), problem)]
    discrete = discrete[np.argsort(sizes, kind="stable")]
    labels = np.where(np.isin(labels, discrete), labels, discrete[0])
    parts = []
    for label in discrete:
        own, own_rows = np.flatnonzero(labels[:columns] == label), np.flatnonzero(labels[columns:] == label)
        by_column = {name: getattr(problem, name)[own] for name in ("cost", "lower", "upper", "integer")}
        by_row = {name: getattr(problem, name)[own_rows] for name in ("row_lower", "row_upper")}
        offset = problem.offset / len(discrete)
        matrix = problem.matrix[own_rows][:, own]
        parts.append((own, replace(problem, offset=offset, matrix=matrix, graph=Graph(len(own)), **by_column, **by_row)))
    return parts
