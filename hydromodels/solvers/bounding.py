"""An upper bound on a nonlinear problem's objective, from a relaxation."""

from dataclasses import dataclass

import numpy as np

from hydromodels.physics.data import Array
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.envelopes import Relaxation
from hydromodels.solvers.highs import UNBOUNDED, Highs
from hydromodels.solvers.intervals import implied_bounds
from hydromodels.solvers.lifting import lift
from hydromodels.solvers.problem import Problem, Solution

OUT_OF_TIME = "the time ended first"
_CUT_ROUNDS = 8
_SPLITS = 40
_QUICK = 0.3  # seconds
_SAFETY = 1e-7  # relative, for the solver's tolerances


@dataclass(frozen=True)
class Bound:
    """`value` is -inf if the problem is proven infeasible, and inf, with a `reason`, if nothing is proven."""

    value: float
    reason: str = ""
    x: Array | None = None  # the relaxation's solution, which is often a good place to search from
    lifted: Array | None = None  # the same, with the atoms' values
    finished: bool = False  # the relaxation was solved to its end


class Bounder:
    """Ever tighter relaxations of one problem. `states` marks the variables that carry over between periods."""

    def __init__(self, problem: Problem, states: Array) -> None:
        self.problem, self.states = problem, states
        self.lower, self.upper = implied_bounds(problem.linear_part())
        self.highs = Highs()
        self.relaxation = Relaxation(lift(self.problem, self.lower, self.upper, self.states))

    def _bound(self, found: Solution) -> Bound:
        if found.status == "infeasible":
            return Bound(-np.inf)
        if not np.isfinite(found.bound):
            unbounded = found.message == UNBOUNDED
            return Bound(np.inf, "a nonlinear term has a variable without limits" if unbounded else OUT_OF_TIME)
        lifted, count = self.relaxation.lifted, len(self.lower)
        x = None if found.x is None else lifted.shift + lifted.scale * found.x[:count]
        return Bound(found.bound + _SAFETY * max(abs(found.bound), 1.0), "", x, found.x, found.status == "optimal")

    def _cut(self, clock: Clock) -> Solution:
        best = self.highs.solve(self.relaxation.problem().relaxed(), clock)
        for _ in range(_CUT_ROUNDS):
            if best.x is None or not clock.left or not self.relaxation.cut_off(best.x):
                break
            found = self.highs.solve(self.relaxation.problem().relaxed(), clock)
            if found.x is None:
                return found if found.status == "infeasible" else best
            best, gain = found, best.objective - found.objective
            if gain < 2e-5 * abs(best.objective):
                break
        return best

    def rough(self, clock: Clock) -> Bound:
        """From one LP by the interior-point method, which is the quicker one on a large relaxation."""
        return self._bound(Highs({"solver": "ipm"}).solve(self.relaxation.problem().relaxed(), clock))

    def continuous(self, clock: Clock) -> Bound:
        """From the LP, with tangents added where its solution asks for them."""
        return self._bound(self._cut(clock))

    def branched(self, clock: Clock, gap: float) -> Bound:
        """From branch and bound on the relaxation's integer variables, for as long as the clock allows."""
        best = Bound(np.inf)
        for _ in range(_CUT_ROUNDS):
            problem, began = self.relaxation.problem(), clock.elapsed
            found = self._bound(self.highs.branch(problem, clock, gap) if problem.integer.any() else self._cut(clock))
            best = found if found.value <= best.value else best
            # Where branching is quick, it is worth repeating with tangents at its own solution.
            if (
                not found.finished
                or found.lifted is None
                or clock.elapsed - began > _QUICK
                or not self.relaxation.cut_off(found.lifted)
            ):
                break
        return best

    def split(self, solution: Array) -> bool:
        """Make piecewise the chords that the relaxation's `solution` exploits most. False if it exploits none."""
        relaxation = self.relaxation
        worst = sorted(relaxation.chord_errors(solution), key=lambda entry: -entry[2])[:_SPLITS]
        worst = [entry for entry in worst if entry[2] > 1e-4]
        for atom, sign, _ in worst:
            low, high = relaxation.spans[atom.arguments[0]]
            margin = 0.2 * (high - low)
            point = float(np.clip(solution[atom.arguments[0]], low + margin, high - margin))
            relaxation.split(atom, sign, 0.0 if atom.operation == "abs" else point)
        return bool(worst)
