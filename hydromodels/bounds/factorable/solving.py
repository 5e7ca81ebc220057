"""An upper bound on a nonlinear problem's objective, from a relaxation."""

from dataclasses import dataclass, replace

import numpy as np

from hydromodels.arrays import Array
from hydromodels.bounds.factorable.envelopes import Relaxation
from hydromodels.bounds.factorable.lifting import lift
from hydromodels.solvers.certificates import Certificate, certify
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.highs import UNBOUNDED, Highs, proven_infeasible
from hydromodels.solvers.intervals import implied_bounds
from hydromodels.solvers.problem import Problem, Solution
from hydromodels.solvers.scaling import Scaled, scaled

_CUT_ROUNDS = 8
_SPLITS = 40
_WORTH_CONFIRMING = 600  # columns
_LITTLE_WORK = 1e6  # as `Highs.work` counts it; about a third of a second
_NARROWEST = 1e-7  # range, relative to a variable's size; rounding would swamp a narrower one
_ROUNDING = 1e-9  # relative, for the arithmetic that made the relaxation
_DUAL_TOLERANCE = 1e-7  # HiGHS's: what its branching may overlook for each column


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
        self.problem = problem
        lower, upper = implied_bounds(problem.linear_part())
        room = np.where(problem.integer | np.isinf(upper - lower), 0.0, _NARROWEST * np.abs(upper))
        self.lower, self.upper = np.maximum(lower - room, problem.lower), np.minimum(upper + room, problem.upper)
        self.relaxation = Relaxation(lift(problem, self.lower, self.upper, states))
        self._highs = Highs()
        self._proof: Certificate | None = None  # of the last LP, in the lifted problem's units
        self._duals = np.zeros(0)

    def _bound(self, form: Scaled, found: Solution, value: float) -> Bound:
        if not np.isfinite(value):
            reasons = {UNBOUNDED: "a nonlinear term has a variable without limits", "": "no proof could be verified"}
            return Bound(np.inf, reasons.get(found.message, found.message.rstrip(".")))
        value = value * form.money
        value += _ROUNDING * max(abs(value), form.money * float(np.abs(form.problem.cost).sum()), 1.0)
        if found.x is None:
            return Bound(value)
        lifted, point = self.relaxation.lifted, form.shift + form.scale * found.x
        return Bound(
            value, "", lifted.shift + lifted.scale * point[: len(self.lower)], point, found.status == "optimal"
        )

    def _from_lp(self, highs: Highs, clock: Clock) -> Bound:
        """The bound comes from the duals. If the solver gives none, the columns' own limits still make one."""
        form = scaled(self.relaxation.problem().relaxed())
        found = highs.solve(form.problem, clock)
        if found.status == "infeasible" and proven_infeasible(form.problem, clock):
            return Bound(-np.inf)
        if found.duals is None:
            return self._bound(form, found, certify(form.problem, 0 * form.row_scale, 0.0).bound)
        proof = certify(form.problem, found.duals, found.objective)
        bound = self._bound(form, found, proof.bound)
        self._proof = Certificate(bound.value, proof.reduced_costs * form.money)
        self._duals = found.duals * form.row_scale * form.money
        return bound

    def _from_branching(self, clock: Clock, gap: float) -> Bound:
        form = scaled(self.relaxation.problem())
        found = self._highs.branch(form.problem, clock, gap)
        if found.status == "infeasible":
            return Bound(-np.inf)
        if found.status == "optimal" and len(form.scale) <= _WORTH_CONFIRMING:
            # Presolve has cut off the optimum of such a model. A search that is cut short only weakens the bound.
            found = replace(
                found, bound=max(found.bound, Highs({"presolve": "off"}).branch(form.problem, clock, gap).bound)
            )
        return self._bound(form, found, found.bound + _DUAL_TOLERANCE * len(form.scale))

    def rough(self, clock: Clock) -> Bound:
        """From one LP by the interior-point method, which is the quicker one on a large relaxation."""
        return self._from_lp(Highs({"solver": "ipm"}), clock)

    def continuous(self, clock: Clock) -> Bound:
        """From the LP, with tangents added where its solution asks for them."""
        best = self._from_lp(self._highs, clock)
        for _ in range(_CUT_ROUNDS):
            if best.lifted is None or not clock.left or not self.relaxation.cut_off(best.lifted):
                break
            found = self._from_lp(self._highs, clock)
            if not found.value <= best.value:
                break
            best, gain = found, best.value - found.value
            if gain < 2e-5 * abs(best.value):
                break
        return best

    def branched(self, clock: Clock, gap: float) -> Bound:
        """From branch and bound on the relaxation's integer variables, for as long as the clock allows."""
        if not (self.relaxation.binaries or self.relaxation.lifted.linear.integer.any()):
            return self.continuous(clock)
        best = Bound(np.inf)
        for _ in range(_CUT_ROUNDS):
            began = self._highs.work
            found = self._from_branching(clock, gap)
            best = found if found.value <= best.value else best
            # Where branching is quick, it is worth repeating with tangents at its own solution.
            quick = found.finished and self._highs.work - began <= _LITTLE_WORK
            if not quick or found.lifted is None or not self.relaxation.cut_off(found.lifted):
                break
        return best if self._proof is None else replace(best, value=min(best.value, self._proof.bound))

    def split(self, solution: Array) -> bool:
        """Make piecewise the chords that the relaxation's `solution` exploits most. False if it exploits none."""
        relaxation = self.relaxation
        worst = sorted(relaxation.chord_errors(solution), key=lambda entry: -entry[2])[:_SPLITS]
        worst = [entry for entry in worst if entry[2] > 1e-4]
        for atom, side, _ in worst:
            low, high = relaxation.spans[atom.arguments[0]]
            margin = 0.2 * (high - low)
            relaxation.split(atom, side, float(np.clip(solution[atom.arguments[0]], low + margin, high - margin)))
        return bool(worst)

    def narrowed(self, objective: float) -> Problem:
        """The problem within the limits that any point above `objective` must keep, by the last LP's duals."""
        lower, upper = self.lower, self.upper
        if self._proof is not None and np.isfinite(self._proof.bound):
            costs, scale = self._proof.reduced_costs[: len(lower)], self.relaxation.lifted.scale
            movable = np.isfinite(upper - lower) & ~self.problem.integer
            reach = max(self._proof.bound - objective, 0.0) * scale / np.maximum(np.abs(costs), 1e-30)
            lower, upper = (
                np.where(movable & (costs > 0), np.maximum(lower, upper - reach), lower),
                np.where(movable & (costs < 0), np.minimum(upper, lower + reach), upper),
            )
        return replace(self.problem, lower=lower, upper=upper)

    def blame(self, solution: Array) -> Array:
        """For each variable, the money that the relaxation's `solution` gains from the atoms that depend on it."""
        linear = self.relaxation.lifted.linear
        duals = np.abs(self._duals[: len(linear.row_lower)]) if len(self._duals) else 0 * linear.row_lower
        worth = np.abs(linear.cost) + (duals + 1e-6) @ abs(linear.matrix)
        blame = np.zeros(len(worth))
        for atom in reversed(self.relaxation.lifted.atoms):
            error = np.nan_to_num(abs(solution[atom.column] - atom.true_value(solution)), posinf=0.0)
            arguments = list(atom.arguments)
            blame[arguments] += blame[atom.column] + worth[atom.column] * error
            worth[arguments] += worth[atom.column]
        return blame[: len(self.lower)]
