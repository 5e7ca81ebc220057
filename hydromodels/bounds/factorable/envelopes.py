"""Linear rows that enclose each atom of a lifted problem, so that its optimum bounds the true one."""

from dataclasses import replace
from math import inf, isfinite

import numpy as np

from hydromodels.arrays import Array, Span
from hydromodels.bounds.factorable.auxiliaries import ONE, Atom, Form, as_matrix
from hydromodels.bounds.factorable.curves import Lines
from hydromodels.bounds.factorable.lifting import Lifted
from hydromodels.solvers.clock import checkpoint
from hydromodels.solvers.graph import Graph, Matrix
from hydromodels.solvers.problem import Problem

ABOVE, BELOW = 1, -1  # the side from which a row holds an atom
_FIRST_TANGENTS = 5
_CURVATURES = {"exp": 1, "cosh": 1, "abs": 1, "log": -1, "log10": -1, "acosh": -1}
_WORTH_A_CUT = 1e-5  # of an atom's range


def _curvature(atom: Atom, span: Span) -> int:
    """1 if convex on the span, -1 if concave, 0 if neither is known."""
    if atom.operation != "power":
        return _CURVATURES.get(atom.operation, 0)
    if span[0] >= 0:
        return -1 if 0 < atom.exponent < 1 else 1
    return 1 if atom.exponent > 0 and atom.exponent % 2 == 0 else 0


def _pressures(lifted: Lifted) -> dict[int, Array]:
    """By side: the columns that the objective or some row would like to push that way."""
    linear = lifted.linear
    floors, ceilings = (np.isfinite(side).astype(float) for side in (linear.row_lower, linear.row_upper))
    positive, negative = (Matrix(signs, dtype=float) for signs in (linear.matrix > 0, linear.matrix < 0))
    up = (linear.cost > 0) | (floors @ positive + ceilings @ negative > 0)
    down = (linear.cost < 0) | (floors @ negative + ceilings @ positive > 0)
    for atom in reversed(lifted.atoms):
        if up[atom.column] or down[atom.column]:
            up[list(atom.arguments)] = down[list(atom.arguments)] = True
    return {ABOVE: up, BELOW: down}


class Relaxation:
    """A lifted problem with envelopes that can be refined: more tangents, and pieces chosen by binaries."""

    def __init__(self, lifted: Lifted) -> None:
        self.lifted = lifted
        self.spans: list[Span] = list(zip(lifted.linear.lower.tolist(), lifted.linear.upper.tolist(), strict=True))
        self.rows: list[Form] = []  # each is ≥ 0
        self.binaries: list[int] = []
        self._tangent_sides: list[tuple[Atom, int]] = []
        self._hulls: list[tuple[Atom, int, Lines]] = []
        self._pressed = _pressures(lifted)
        for atom in lifted.atoms:
            checkpoint()
            if atom.operation == "product":
                self._enclose_product(atom)
            elif atom.operation == "curve":
                self._enclose_curve(atom)
            elif atom.operation != "sum":
                self._enclose_function(atom)

    def _hold(self, atom: Atom, side: int, limit: Form) -> None:
        """Keep an atom from passing `limit`. A side that nothing presses it towards needs no row."""
        if self._pressed[side][atom.column] and all(map(isfinite, limit.values())):
            self.rows.append({column: side * factor for column, factor in limit.items()} | {atom.column: -side})

    def _enclose_product(self, atom: Atom) -> None:
        """McCormick: (x - a)·(y - b) has a known sign at each corner (a, b) of the box."""
        x, y = atom.arguments
        for a, sign_a in zip(self.spans[x], (1, -1), strict=True):
            for b, sign_b in zip(self.spans[y], (1, -1), strict=True):
                self._hold(atom, -sign_a * sign_b, {x: b, y: a, ONE: -a * b})

    def _enclose_function(self, atom: Atom) -> None:
        """Tangents on one side, and the chord on the other."""
        (x,) = atom.arguments
        low, high = self.spans[x]
        if not (chord_side := _curvature(atom, (low, high))):
            return
        self._tangent_sides.append((atom, -chord_side))
        if not isfinite(high - low):
            for point in {min(max(point, low), high) for point in (-100.0, -1.0, 1.0, 100.0)}:
                self._tangent(atom, -chord_side, point)
            return
        for point in np.linspace(low, high, _FIRST_TANGENTS).tolist():
            self._tangent(atom, -chord_side, point)
        if high > low:
            slope = (atom.at(high)[0] - atom.at(low)[0]) / (high - low)
            self._hold(atom, chord_side, {x: slope, ONE: atom.at(low)[0] - slope * low})

    def _tangent(self, atom: Atom, side: int, point: float) -> None:
        if point or atom.operation != "power" or atom.exponent > 1:  # a root is vertical at zero
            value, slope = atom.at(point)
            self._hold(atom, side, {atom.arguments[0]: slope, ONE: value - slope * point})

    def _enclose_curve(self, atom: Atom) -> None:
        assert atom.curve is not None
        points = np.linspace(atom.curve.xs[0], atom.curve.xs[-1], _FIRST_TANGENTS)
        for side in (side for side in (ABOVE, BELOW) if self._pressed[side][atom.column]):
            hull = atom.curve.hull(side)
            self._hulls.append((atom, side, hull))
            for k in set((np.searchsorted(hull.starts, points, "right") - 1).tolist()):
                self._facet(atom, side, hull, k)

    def _facet(self, atom: Atom, side: int, hull: Lines, k: int) -> None:
        """Where a binary switches the argument, the line is scaled by it: off, the atom is zero."""
        constant = atom.switch.binary if atom.switch else ONE
        self._hold(atom, side, {atom.arguments[0]: side * hull.slopes[k], constant: side * hull.intercepts[k]})

    def _size(self, atom: Atom, value: float) -> float:
        low, high = self.spans[atom.column]
        return min(high - low, max(1.0, abs(value)))

    def cut_off(self, solution: Array) -> int:
        """Add a line wherever the solution lies beyond a curve's hull. Returns how many."""
        before = len(self.rows)
        for atom, side in self._tangent_sides:
            low, high = self.spans[atom.arguments[0]]
            inside = low + 1e-4 * min(high - low, 100.0)  # at its end a log or a root is too steep for a row
            point = min(max(float(solution[atom.arguments[0]]), inside), high)
            value = atom.at(point)[0]
            if side * (solution[atom.column] - value) > _WORTH_A_CUT * self._size(atom, value):
                self._tangent(atom, side, point)
        for atom, side, hull in self._hulls:
            on = solution[atom.switch.binary] if atom.switch else 1.0
            lines = hull.slopes * solution[atom.arguments[0]] + hull.intercepts * on
            if side * solution[atom.column] - lines.min() > 10 * _WORTH_A_CUT * self._size(atom, 0.0):
                self._facet(atom, side, hull, int(lines.argmin()))
        return len(self.rows) - before

    def chord_errors(self, solution: Array) -> list[tuple[Atom, int, float]]:
        """How far the solution lies from each curve, on a side where more lines would not help."""
        chords = [(atom, -side) for atom, side in self._tangent_sides if self._pressed[-side][atom.column]]
        chords += [(atom, side) for atom, side, _ in self._hulls if not atom.switch]
        return [
            (atom, side, side * (solution[atom.column] - atom.true_value(solution)))
            for atom, side in chords
            if all(isfinite(self.spans[c][1] - self.spans[c][0]) for c in (atom.column, *atom.arguments))
        ]

    def split(self, atom: Atom, side: int, point: float) -> None:
        """Replace the chord by two that meet at `point`, with a binary to pick one."""
        (x,) = atom.arguments
        low, high = self.spans[x]
        knots = np.array([low, point, high])
        values = atom.curve.cover(side, knots) if atom.curve else [atom.at(knot)[0] for knot in knots]
        left, right, passed = range(len(self.spans), len(self.spans) + 3)  # the share of each piece that x covers
        self.spans += [(0.0, 1.0)] * 3
        self.binaries.append(passed)
        link = {x: -1.0, ONE: low, left: point - low, right: high - point}
        self.rows += [link, {c: -f for c, f in link.items()}, {left: 1.0, passed: -1.0}, {passed: 1.0, right: -1.0}]
        self._hold(atom, side, {ONE: values[0], left: values[1] - values[0], right: values[2] - values[1]})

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
