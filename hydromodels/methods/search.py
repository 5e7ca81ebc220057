"""Searching the exact model: local solves with the discrete decisions held, and MILP steps that change them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hydromodels.formulations import EXPANDED
from hydromodels.methods.linear import has_edges
from hydromodels.methods.run import Attempt, Options, Run
from hydromodels.methods.session import Session
from hydromodels.physics.data import Array
from hydromodels.results.replay import Replay
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.highs import UNBOUNDED
from hydromodels.solvers.ipopt import ipopt_available, solve_with_ipopt
from hydromodels.solvers.problem import FEASIBLE, Problem, Solution
from hydromodels.solvers.slp import solve_linearised, successive_lp

_MOST_FOR_IPOPT = 12_000  # free variables; beyond, its last 0.005% costs more than all the LPs before it
_STEP_GAPS = (1e-3, 1e-4, 1e-5)
_MOST_FAILURES = 20


def with_ipopt(problem: Problem, x: Array, clock: Clock, options: dict[str, object] | None = None) -> Solution:
    """Ipopt, and then a few LP steps onto the exact tables if it had to round their kinks."""
    found = solve_with_ipopt(problem, x, clock, options)
    if found.x is None or (
        not problem.graph.has_kinks and problem.violations(problem.at(found.x)).max(initial=0) <= FEASIBLE
    ):
        return found
    exact = successive_lp(problem, found.x, clock, tolerance=1e-8, radius=2e-3)
    return exact if exact.x is None else replace(found, x=exact.x, objective=exact.objective)


def by_successive_lp(session: Session, problem: Problem, x: Array, clock: Clock, tolerance: float) -> Solution:
    return successive_lp(
        problem, x, clock, tolerance,
        frozen=session.reading.is_named("volume"),
        feasible=FEASIBLE if has_edges(session.case) or session.run.extend else 2e-6,
        options=session.highs_options,
    )  # fmt: skip


class Search:
    """The exact model, and the best schedule so far that replays without violations."""

    def __init__(self, run: Run, exact: Session) -> None:
        self.run, self.exact = run, exact
        self.best, self.solution = Attempt("not_converged"), Solution("not_converged")
        self.history: list[dict[str, float]] = []
        self.tried: set[bytes] = set()
        self.progress = run.progress_bar("search")

    def offer(self, solution: Solution) -> Attempt:
        attempt = self.exact.capture(solution)
        if attempt.usable and attempt.profit > self.best.profit:
            self.best, self.solution = attempt, solution
        elif self.best.replayed is None and attempt.replayed is None:
            self.best = attempt if attempt.status != "infeasible" else replace(attempt, status="not_converged")
        if attempt.usable:
            row = {"iteration": len(self.history) + 1, "seconds": self.run.clock.elapsed, "profit": attempt.profit}
            self.history.append({**row, "best": self.best.profit})
            self.progress.set_postfix_str(f"best {self.best.profit:,.2f}", refresh=False)
            self.progress.update()
        return attempt

    def polish(self, x: Array, clock: Clock) -> Attempt:
        """Optimise the continuous decisions from x: by successive LP, and then by Ipopt where that pays."""
        problem = self.exact.problem.held(x)
        small = np.count_nonzero(problem.lower < problem.upper) <= _MOST_FOR_IPOPT
        finish = small and ipopt_available()
        found = by_successive_lp(self.exact, problem, x, clock, 1e-4 if finish else 1e-7 if small else 5e-5)
        attempt = self.offer(found)
        if finish and clock.left and found.status != "infeasible" and found.message != UNBOUNDED:
            finished = self.offer(with_ipopt(problem, x if found.x is None else found.x, clock))
            return finished if finished.usable else attempt
        return attempt

    @cached_property
    def expanded(self) -> Session:
        return Session.of(replace(self.run, options=Options()), EXPANDED, self.exact.highs_options, any_components=True)

    def step(self, about: Replay, clock: Clock, gap: float, warm: bool) -> Solution:
        """New decisions from the MILP that expands about a schedule, whose values the exact model holds."""
        session = self.expanded
        session.set_reference(about.gross_head, about.flow, about.unit_flow)
        x, problem = session.adopt(self.exact.model), session.problem
        linear = problem.linearised(problem.at(x))
        found = solve_linearised(linear, problem.nonlinear_rows, session.highs, clock, gap, x if warm else None)
        if found.x is None:
            return found
        session.reading.load(found.x)
        return replace(found, x=self.exact.adopt(session.model))

    def descend(self, x: Array, clock: Clock, until_usable: bool = False) -> None:
        """Successive MILP from x, until its decisions repeat at the tightest gap."""
        gaps, warm = list(_STEP_GAPS), x is self.solution.x
        while gaps and (
            clock.patience_left or (self.best.replayed is None and clock.left and len(self.tried) < _MOST_FAILURES)
        ):
            if until_usable and (self.best.usable or len(self.tried) >= _MOST_FAILURES):
                return
            self.exact.reading.load(x)
            about = Replay(self.run.river, self.exact.schedule(integral=True))
            step = self.step(about, clock.share(0.6), gaps[0], warm)
            if (proposed := step.x) is None:
                self.offer(step)
                return
            decisions = proposed[self.exact.problem.integer].round().astype(np.int32).tobytes()
            if decisions in self.tried:
                gaps = gaps[1:] if step.status == "optimal" else []  # out of time, a tighter gap changes nothing
                continue
            self.tried.add(decisions)
            before = self.best.profit
            attempt = self.polish(proposed, self.run.clock)
            x, warm = (self.exact.reading.values() if attempt.usable else proposed), attempt.usable
            if attempt.usable and attempt.profit <= before:
                gaps.pop(0)
                assert self.solution.x is not None
                x = self.solution.x

    def relaxed_start(self, clock: Clock) -> Array:
        problem, x = self.exact.problem, self.exact.reading.values()
        found = by_successive_lp(self.exact, problem.relaxed(), x, clock, 1e-3)
        return x if found.x is None else found.x
