"""A nonlinear problem rewritten as linear rows over atoms: products of two columns, and functions of one.

Bounded variables are first scaled to [0, 1], so that squares of large volumes lose no precision.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple

import numpy as np

from hydromodels.physics.data import Array
from hydromodels.solvers.graph import Graph, Matrix
from hydromodels.solvers.problem import Problem

Form = dict[int, float]  # coefficients by column
ONE = -1  # the column of the constant
_MOST_PAIRS = 40  # a product of longer sums gets a column for each sum instead
_LONGEST_ROW = 16  # that is multiplied by a state


class Atom(NamedTuple):
    """column = operation(arguments), or a linear `form` if the operation is "sum"."""

    column: int
    operation: str
    exponent: float
    arguments: tuple[int, ...]
    form: Form


@dataclass(frozen=True)
class Lifted:
    """`linear` holds every row but the atoms' definitions. Its first columns are (x - shift) / scale."""

    linear: Problem
    atoms: list[Atom]
    shift: Array
    scale: Array


def _add(total: Form, form: Form, factor: float) -> None:
    for column, coefficient in form.items():
        total[column] = total.get(column, 0.0) + factor * coefficient


class _Lifter:
    def __init__(self, problem: Problem, lower: Array, upper: Array) -> None:
        boxed = np.isfinite(upper - lower) & ~problem.integer
        self.shift = np.where(boxed, lower, 0.0)
        self.scale = np.where(boxed, upper - lower, 1.0)
        self.size = len(lower)
        self.atoms: list[Atom] = []
        self.known: dict[object, int] = {}
        self.powers: dict[int, tuple[int, float]] = {}
        self.partners: dict[int, set[int]] = defaultdict(set)
        self.forms: list[Form] = [
            {column: scale, ONE: shift} if scale else {ONE: shift}
            for column, (shift, scale) in enumerate(zip(self.shift.tolist(), self.scale.tolist(), strict=True))
        ]
        for layer in problem.graph.layers:
            arguments = [self.rows(form.matrix, form.constant) for form in layer.arguments]
            for first, *others in zip(*arguments, strict=True):
                self.forms.append(
                    self.product(first, others[0]) if others else self.apply(layer.operation, layer.exponent, first)
                )

    def rows(self, matrix: Matrix, constants: Array) -> list[Form]:
        columns, factors, ends = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
        forms = []
        for row, constant in enumerate(constants.tolist()):
            total = {ONE: constant}
            for entry in range(ends[row], ends[row + 1]):
                _add(total, self.forms[columns[entry]], factors[entry])
            forms.append({column: factor for column, factor in total.items() if factor})
        return forms

    def atom(
        self, operation: str, exponent: float = 1.0, arguments: tuple[int, ...] = (), form: Form | None = None
    ) -> int:
        key = operation, exponent, arguments, frozenset((form or {}).items())
        if key not in self.known:
            self.known[key] = self.size
            self.atoms.append(Atom(self.size, operation, exponent, arguments, form or {}))
            self.size += 1
        return self.known[key]

    def column(self, form: Form) -> int:
        return next(iter(form)) if list(form.values()) == [1.0] and ONE not in form else self.atom("sum", form=form)

    def pair(self, i: int, j: int) -> int:
        if ONE in (i, j):
            return j if i == ONE else i
        (base, degree), (other, other_degree) = (self.powers.get(column, (column, 1.0)) for column in (i, j))
        if base == other:
            column = self.atom("power", degree + other_degree, (base,))
            self.powers[column] = base, degree + other_degree
            return column
        self.partners[i].add(j)
        self.partners[j].add(i)
        return self.atom("product", arguments=(min(i, j), max(i, j)))

    def product(self, left: Form, right: Form) -> Form:
        left, right = sorted((left, right), key=len)
        if len(left) * len(right) > _MOST_PAIRS:
            right = {self.column(right): 1.0}
            left = {self.column(left): 1.0} if len(left) > _MOST_PAIRS else left
        total: Form = {}
        for i, factor in left.items():
            _add(total, {self.pair(i, j): other for j, other in right.items()}, factor)
        return total

    def apply(self, operation: str, exponent: float, argument: Form) -> Form:
        if operation == "power" and exponent in (2, 3) and len(argument.keys() - {ONE}) <= 1:
            square = self.product(argument, argument)
            return square if exponent == 2 else self.product(square, argument)
        return {self.atom(operation, exponent, (self.column(argument),)): 1.0}

    def times_state(self, row: Form, state: int, states: set[int]) -> Form:
        """row · state, with the product of two states as (x² + y² - (x - y)²) / 2.

        Summed over time those squares telescope, and only small multiples of them are left to relax.
        """
        total: Form = {}
        for column, factor in row.items():
            if column in states and column != state:
                first, second = sorted((column, state))
                step = self.column({first: 1.0, second: -1.0})
                halves = {self.pair(first, first): 0.5, self.pair(second, second): 0.5, self.pair(step, step): -0.5}
                _add(total, halves, factor)
            else:
                _add(total, {self.pair(column, state): 1.0}, factor)
        return total


def as_matrix(forms: list[Form], width: int) -> tuple[Matrix, Array]:
    cells = [
        (row, column, factor) for row, form in enumerate(forms) for column, factor in form.items() if column != ONE
    ]
    rows, columns, factors = zip(*cells, strict=True) if cells else ((), (), ())
    matrix = Matrix(
        (np.array(factors, float), (np.array(rows, int), np.array(columns, int))), shape=(len(forms), width)
    )
    return matrix, np.array([form.get(ONE, 0.0) for form in forms])


def lift(problem: Problem, lower: Array, upper: Array, states: Array) -> Lifted:
    """Lift a problem whose variables are known to lie within `lower` and `upper`.

    Each short linear equation is also multiplied by each of its `states` that already multiplies another of
    its variables. The new equation is redundant, but it ties together products that the envelopes leave loose.
    """
    lifter = _Lifter(problem, lower, upper)
    rows = lifter.rows(problem.matrix, np.zeros(len(problem.row_lower)))
    (objective,) = lifter.rows(Matrix(problem.cost[None]), np.array([problem.offset]))
    state_columns = set(np.flatnonzero(states).tolist())
    partners = {state: set(lifter.partners[state]) for state in state_columns}
    implied = []
    for index in np.flatnonzero((problem.row_lower == problem.row_upper) & ~problem.nonlinear_rows):
        row = {**rows[index], ONE: rows[index].get(ONE, 0.0) - problem.row_lower[index]}
        if len(row) <= _LONGEST_ROW and all(isfinite(upper[c] - lower[c]) for c in row if c != ONE):
            multipliers = [state for state in sorted(row.keys() & state_columns) if partners[state] & row.keys()]
            implied += [lifter.times_state(row, state, state_columns) for state in multipliers]
    implied += [{**atom.form, atom.column: -1.0} for atom in lifter.atoms if atom.operation == "sum"]

    matrix, constants = as_matrix([*rows, *implied], lifter.size)
    cost, (offset,) = as_matrix([objective], lifter.size)
    zeros, free = np.zeros(len(implied)), np.full(len(lifter.atoms), np.inf)
    scale = np.where(lifter.scale > 0, lifter.scale, 1.0)
    linear = Problem(
        cost=cost.toarray()[0],
        offset=float(offset),
        matrix=matrix,
        row_lower=np.append(problem.row_lower, zeros) - constants,
        row_upper=np.append(problem.row_upper, zeros) - constants,
        lower=np.append((lower - lifter.shift) / scale, -free),
        upper=np.append((upper - lifter.shift) / scale, free),
        integer=np.append(problem.integer, np.zeros(len(free), bool)),
        graph=Graph(lifter.size),
    )
    return Lifted(linear, lifter.atoms, lifter.shift, lifter.scale)
