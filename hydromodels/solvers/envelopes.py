"""Linear rows that enclose each atom of a lifted problem, so that its optimum bounds the true one."""

from dataclasses import replace
from math import inf, isfinite, pi

import numpy as np

from hydromodels.physics.curves import Span
from hydromodels.physics.data import Array
from hydromodels.solvers.functions import differentiate
from hydromodels.solvers.graph import Graph, Matrix
from hydromodels.solvers.lifting import ONE, Atom, Form, Lifted, as_matrix
from hydromodels.solvers.problem import Problem

_FIRST_TANGENTS = 5
_DOMAINS = {"log": (0, inf), "log10": (0, inf), "asin": (-1, 1), "acos": (-1, 1), "atanh": (-1, 1), "acosh": (1, inf)}
_CURVATURES = {"exp": 1, "cosh": 1, "abs": 1, "log": -1, "log10": -1, "acosh": -1}
_LARGEST_FACTOR = 1e7  # a steeper row would be more noise than information


def _value(atom: Atom, x: float) -> tuple[float, float]:
    value, slope, _ = differentiate(atom.operation, np.array(x), atom.exponent)
    return float(value), float(slope)


def _domain(atom: Atom, span: Span) -> Span:
    fractional = atom.operation == "power" and atom.exponent != round(atom.exponent)
    low, high = (0, inf) if fractional else _DOMAINS.get(atom.operation, (-inf, inf))
    return min(max(span[0], low), high), max(min(span[1], high), low)


def _curvature(atom: Atom, span: Span) -> int:
    """1 if convex on the span, -1 if concave, 0 if neither is known."""
    if atom.operation != "power":
        return _CURVATURES.get(atom.operation, 0)
    if span[0] >= 0:
        return -1 if 0 < atom.exponent < 1 else 1
    return 1 if atom.exponent > 0 and atom.exponent % 2 == 0 else 0


def _function_span(atom: Atom, span: Span) -> Span:
    if atom.operation in ("sin", "cos"):
        return -1.0, 1.0
    low, high = span
    has_pole = atom.operation == "power" and atom.exponent < 0 and low < 0 <= high
    if has_pole or (atom.operation == "tan" and not -pi / 2 < low <= high < pi / 2):
        return -inf, inf
    values = [_value(atom, x)[0] for x in (low, high, min(max(0.0, low), high))]  # the rest turn only at zero
    return (min(values), max(values)) if not np.isnan(values).any() else (-inf, inf)


def _product_span(first: Span, second: Span) -> Span:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def _pressures(lifted: Lifted) -> tuple[Array, Array]:
    """Which columns the objective or some row would like to raise, and which to lower."""
    linear = lifted.linear
    floors, ceilings = (np.isfinite(side).astype(float) for side in (linear.row_lower, linear.row_upper))
    positive, negative = (Matrix(signs, dtype=float) for signs in (linear.matrix > 0, linear.matrix < 0))
    up = (linear.cost > 0) | (floors @ positive + ceilings @ negative > 0)
    down = (linear.cost < 0) | (floors @ negative + ceilings @ positive > 0)
    for atom in reversed(lifted.atoms):
        if up[atom.column] or down[atom.column]:
            up[list(atom.arguments)] = down[list(atom.arguments)] = True
    return up, down


class Relaxation:
    """A lifted problem with envelopes that can be refined: more tangents, and pieces chosen by binaries."""

    def __init__(self, lifted: Lifted) -> None:
        self.lifted = lifted
        self.spans: list[Span] = list(zip(lifted.linear.lower.tolist(), lifted.linear.upper.tolist(), strict=True))
        self.rows: list[Form] = []  # each is ≥ 0
        self.curved: list[tuple[Atom, int]] = []
        self.binaries: list[int] = []
        self.pressed_up, self.pressed_down = _pressures(lifted)
        for atom in lifted.atoms:
            if atom.operation == "sum":
                spans = [_product_span((f, f), (1, 1) if c == ONE else self.spans[c]) for c, f in atom.form.items()]
                self.spans[atom.column] = sum(low for low, _ in spans), sum(high for _, high in spans)
            elif atom.operation == "product":
                self._enclose_product(atom)
            else:
                self._enclose_function(atom)

    def _add(self, atom: Atom, row: Form) -> None:
        """A row on a side that nothing presses the atom towards would only slow the solver."""
        if not (self.pressed_up if row[atom.column] < 0 else self.pressed_down)[atom.column]:
            return
        if all(isfinite(factor) and (column == ONE or abs(factor) < _LARGEST_FACTOR) for column, factor in row.items()):
            self.rows.append(row)

    def _enclose_product(self, atom: Atom) -> None:
        """McCormick: (x - a)·(y - b) has a known sign at each corner (a, b) of the box."""
        x, y = atom.arguments
        self.spans[atom.column] = _product_span(self.spans[x], self.spans[y])
        for a, sign_a in zip(self.spans[x], (1, -1), strict=True):
            for b, sign_b in zip(self.spans[y], (1, -1), strict=True):
                sign = sign_a * sign_b
                self._add(atom, {atom.column: sign, x: -sign * b, y: -sign * a, ONE: sign * a * b})

    def _enclose_function(self, atom: Atom) -> None:
        """Tangents on one side, and the chord on the other."""
        (x,) = atom.arguments
        low, high = self.spans[x] = _domain(atom, self.spans[x])
        self.spans[atom.column] = _function_span(atom, (low, high))
        if not (sign := _curvature(atom, (low, high))):
            return
        self.curved.append((atom, sign))
        if not isfinite(high - low):
            for point in {min(max(point, low), high) for point in (-100.0, -1.0, 1.0, 100.0)}:
                self._tangent(atom, sign, point)
            return
        for point in (low, high) if atom.operation == "abs" else np.linspace(low, high, _FIRST_TANGENTS).tolist():
            self._tangent(atom, sign, point)
        if high > low:
            slope = (_value(atom, high)[0] - _value(atom, low)[0]) / (high - low)
            self._add(atom, {atom.column: -sign, x: sign * slope, ONE: sign * (_value(atom, low)[0] - slope * low)})

    def _tangent(self, atom: Atom, sign: int, point: float) -> None:
        value, slope = _value(atom, point)
        self._add(atom, {atom.column: sign, atom.arguments[0]: -sign * slope, ONE: -sign * (value - slope * point)})

    def cut_off(self, solution: Array) -> int:
        """Add a tangent wherever the solution lies beyond a curve. Returns how many."""
        before = len(self.rows)
        for atom, sign in self.curved:
            low, high = self.spans[atom.arguments[0]]
            point = min(max(float(solution[atom.arguments[0]]), low + 1e-6), high)
            value = _value(atom, point)[0]
            if sign * (value - solution[atom.column]) > 1e-5 * max(1.0, abs(value)):
                self._tangent(atom, sign, point)
        return len(self.rows) - before

    def chord_errors(self, solution: Array) -> list[tuple[Atom, int, float]]:
        """How far the solution lies from each curve on its chord's side."""
        return [
            (atom, sign, sign * (solution[atom.column] - _value(atom, float(solution[atom.arguments[0]]))[0]))
            for atom, sign in self.curved
            if (self.pressed_up if sign > 0 else self.pressed_down)[atom.column]
            and isfinite(self.spans[atom.column][1] - self.spans[atom.column][0])
            and isfinite(self.spans[atom.arguments[0]][1] - self.spans[atom.arguments[0]][0])
        ]

    def split(self, atom: Atom, sign: int, point: float) -> None:
        """Replace the chord by two that meet at `point`, with a binary to pick one."""
        (x,) = atom.arguments
        low, high = self.spans[x]
        values = [_value(atom, knot)[0] for knot in (low, point, high)]
        left, right, passed = range(len(self.spans), len(self.spans) + 3)  # the share of each piece that x covers
        self.spans += [(0.0, 1.0)] * 3
        self.binaries.append(passed)
        link = {x: -1.0, ONE: low, left: point - low, right: high - point}
        chords = {atom.column: -1.0, ONE: values[0], left: values[1] - values[0], right: values[2] - values[1]}
        self.rows += [link, {c: -f for c, f in link.items()}, {c: sign * f for c, f in chords.items()}]
        self.rows += [{left: 1.0, passed: -1.0}, {passed: 1.0, right: -1.0}]

    def problem(self) -> Problem:
        linear, width = self.lifted.linear, len(self.spans)
        extra = width - len(linear.cost)
        wider = linear.matrix.copy()
        wider.resize((wider.shape[0], width))
        integer = np.append(linear.integer, np.zeros(extra, bool))
        integer[self.binaries] = True
        lower, upper = np.array(self.spans).T
        base = replace(
            linear, cost=np.append(linear.cost, np.zeros(extra)), matrix=wider, lower=lower, upper=upper,
            integer=integer, graph=Graph(width),
        )  # fmt: skip
        matrix, constants = as_matrix(self.rows, width)
        return base.with_rows(matrix, -constants, np.full(len(constants), inf))
