"""`auto`: the best schedule that the package can find, with a bound."""

from dataclasses import replace

import numpy as np

from hydromodels.formulations import EXPANDED, MINLP
from hydromodels.methods.linear import HELD_DUALS, solve_once
from hydromodels.methods.nonlinear import by_successive_lp, nlp, with_ipopt
from hydromodels.methods.run import PATIENCE, Attempt, Options, Run, relative_gap
from hydromodels.methods.session import Session
from hydromodels.physics.data import Array
from hydromodels.results.replay import Replay
from hydromodels.solvers.bounding import Bound, Bounder
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.ipopt import ipopt_available
from hydromodels.solvers.problem import Problem, Solution
from hydromodels.solvers.slp import solve_linearised

_MOST_FOR_IPOPT = 12_000  # free variables; beyond, its last 0.005% costs more than all the LPs before it
_MOST_FOR_A_BOUND = 4_000  # variables, unless a bound is asked for
_BOUND_SECONDS = 10.0  # when there is no time limit to use up
_STEP_GAPS = (1e-3, 1e-4, 1e-5)
DEFAULT_GAP = 1e-4


class AutoOptions(Options):
    bound: bool | None = None
    """Whether to compute a bound. By default large cases get none."""


class Search:
    """The exact model, and the best schedule so far that replays without violations."""

    def __init__(self, run: Run, exact: Session) -> None:
        self.run, self.exact = run, exact
        self.best, self.solution = Attempt("not_converged"), Solution("not_converged")
        self.history: list[dict[str, float]] = []
        self.tried: set[bytes] = set()
        self.progress = run.progress_bar("auto")
        self._expanded: Session | None = None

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
        if finish and clock.left and found.status != "infeasible":
            finished = self.offer(with_ipopt(problem, x if found.x is None else found.x, clock))
            return finished if finished.usable else attempt
        return attempt

    @property
    def expanded(self) -> Session:
        self._expanded = self._expanded or Session.of(self.run, EXPANDED)
        return self._expanded

    def step(self, about: Replay, clock: Clock, gap: float, warm: bool) -> Array | None:
        """New decisions from the MILP that expands about a schedule, whose values the exact model holds."""
        session = self.expanded
        session.set_reference(about.gross_head, about.flow, about.unit_flow)
        x, problem = session.adopt(self.exact.model), session.problem
        linear = problem.linearised(problem.at(x))
        found = solve_linearised(linear, problem.nonlinear_rows, session.highs, clock, gap, x if warm else None)
        if found.x is None:
            return None
        session.reading.load(found.x)
        return self.exact.adopt(session.model)

    def descend(self, x: Array, clock: Clock) -> None:
        """Successive MILP from x, until its decisions repeat at the tightest gap."""
        gaps, warm = list(_STEP_GAPS), False
        while gaps and (clock.patience_left or (self.best.replayed is None and clock.left and len(self.tried) < 20)):
            self.exact.reading.load(x)
            about = Replay(self.run.river, self.exact.schedule(integral=True))
            proposed = self.step(about, clock.share(0.35), gaps[0], warm)
            if proposed is None:
                return
            decisions = proposed[self.exact.problem.integer].round().astype(np.int32).tobytes()
            if decisions in self.tried:
                gaps.pop(0)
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


def _bound(search: Search, problem: Problem, clock: Clock, target: float) -> Bound:
    """Tighten the relaxation until the gap is small or the time ends. Its solutions also seed the search."""
    bounder = Bounder(problem, search.exact.reading.is_named("volume"))
    bound = bounder.continuous(clock)
    if not np.isfinite(bound.value) or relative_gap(bound.value, search.best.profit) <= target:
        return bound
    if problem.integer.any() and clock.left:
        branched = bounder.branched(clock.share(0.5).strict(), gap=1e-4)
        bound = replace(branched, value=min(branched.value, bound.value))
    if bound.x is not None and clock.left:
        if problem.integer.any():
            search.polish(bound.x, clock)
            search.descend(search.exact.reading.values(), clock)
        else:
            search.polish(bound.x, clock)
    return bound


def _with_bound(attempt: Attempt, bound: Bound, proven: float) -> Attempt:
    if bound.value == np.inf:
        return attempt.noting(f"There is no bound: {bound.reason}.")
    if relative_gap(bound.value, attempt.profit) < -1e-6:
        return attempt.noting("There is no bound: the relaxation was too ill-conditioned to trust.")
    optimal = relative_gap(bound.value, attempt.profit) <= proven
    return replace(attempt, bound=bound.value, status="optimal" if optimal else attempt.status)


def auto(run: Run, options: AutoOptions) -> Attempt:
    on_highs = options.solver in (None, "highs")
    exact = Session.of(run, MINLP, options.solver_options if on_highs else None)
    problem = exact.problem
    if problem.is_linear and options.solver not in ("ipopt", "cyipopt"):
        return solve_once(run, exact, relaxed=False, exact=True)
    if not on_highs:
        return nlp(run, options).noting(f"With the solver {options.solver} named, auto runs nlp and gives no bound.")

    # The last part of the time is kept for replaying and tabulating.
    clock = run.clock.share(0.97)
    clock.limit *= 0.97
    search, discrete = Search(run, exact), bool(problem.integer.any())
    wants_bound = len(problem.lower) <= _MOST_FOR_A_BOUND or discrete if options.bound is None else options.bound
    with search.progress:
        if discrete:
            search.descend(search.relaxed_start(clock.share(0.1)), clock.share(0.6 if wants_bound else 1))
        else:
            search.polish(exact.reading.values(), clock)
        finished = bool(clock.patience_left)
        bound = Bound(np.inf, "it was not asked for" if options.bound is False else "the case is large; ask for one with --bound")
        if wants_bound:
            budget = clock.strict()
            if options.time_limit is None:
                budget.limit = budget.patience = min(budget.limit, PATIENCE if options.bound or discrete else _BOUND_SECONDS)
            bound = _bound(search, problem, budget, run.gap(DEFAULT_GAP)) if budget.left else Bound(np.inf, "the time ended first")

    best = replace(search.best, iterations=len(search.history), history=tuple(search.history))
    if search.solution.x is None:
        return replace(best, status="infeasible") if bound.value == -np.inf else best
    exact.reading.load(search.solution.x)
    best = replace(best, status="locally_optimal" if finished and best.status != "feasible" else "feasible")
    return _with_bound(best.noting(HELD_DUALS) if discrete else best, bound, run.gap(1e-6))
