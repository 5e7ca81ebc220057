"""Searching the exact model: local solves with the discrete decisions held, and MILP steps that change them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from hydromodels.arrays import Array
from hydromodels.case.traits import has_edges
from hydromodels.engine.reformulating import reformulated
from hydromodels.engine.run import Attempt, Run
from hydromodels.engine.session import Session
from hydromodels.engine.starts import adopt
from hydromodels.formulations import EXPANDED, exact_power
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.highs import UNBOUNDED
from hydromodels.solvers.ipopt import ipopt_available, solve_with_ipopt
from hydromodels.solvers.problem import FEASIBLE, Problem, Solution
from hydromodels.solvers.slp import solve_linearised, successive_lp

_MOST_FOR_IPOPT = 12_000  # free variables; beyond, its last 0.005% costs more than all the LPs before it
_STEP_GAPS = (1e-3, 1e-4, 1e-5)
_MUCH_WORK, _A_GAIN = 5e6, 2e-5  # after such a MILP, a smaller relative gain ends the search
_MOST_FAILURES = 20
_NOISE = 1e-7  # relative: what two solvers may differ by at one optimum
_LONGEST_STRETCH = 24  # periods


def with_ipopt(problem: Problem, x: Array, clock: Clock, options: Mapping[str, Any] | None = None) -> Solution:
    """Ipopt, and then a few LP steps onto the exact tables if it had to round their kinks."""
    found = solve_with_ipopt(problem, x, clock, options)
    if found.x is None or (
        not problem.graph.has_kinks and problem.violations(problem.at(found.x)).max(initial=0) <= FEASIBLE
    ):
        return found
    exact = successive_lp(problem, found.x, clock, tolerance=1e-8, radius=2e-3)
    if exact.x is None or exact.status != "locally_optimal":
        return exact
    return replace(found, x=exact.x, objective=exact.objective)


def by_successive_lp(session: Session, problem: Problem, x: Array, clock: Clock, tolerance: float) -> Solution:
    strict = has_edges(session.case) or not session.river.shortcuts
    return successive_lp(
        problem, x, clock, tolerance,
        frozen=session.columns("volume"),
        feasible=FEASIBLE if strict else 2e-6,
        options=session.highs_options,
    )  # fmt: skip


class Search:
    """The exact model, and the best schedule so far that replays without violations."""

    def __init__(self, run: Run, exact: Session) -> None:
        self.run, self.exact = run, exact
        self.best, self.solution = Attempt("not_converged"), Solution("not_converged")
        self.history: list[dict[str, float]] = []
        self.tried: set[bytes] = set()
        self.merit, self.was_costly = -np.inf, False
        self.cut_short = ""  # why the search over discrete decisions did not reach its own end
        self.progress = run.progress_bar("search")

    @cached_property
    def _must_replay(self) -> bool:
        return self.exact.is_exact and not self.exact.is_relaxed

    @property
    def judged_by_profit(self) -> bool:
        return self._must_replay and self.exact.additions.maximises_profit

    def accepts(self, attempt: Attempt) -> bool:
        return attempt.usable if self._must_replay else attempt.replayed is not None

    @property
    def has_schedule(self) -> bool:
        return self.solution.x is not None

    def merit_of(self, attempt: Attempt) -> float:
        """The replayed profit; or the objective, where the user has another or the model only approximates."""
        if not self.accepts(attempt) or attempt.objective is None:
            return -np.inf
        return attempt.profit if self.judged_by_profit else self.exact.reading.sign * attempt.objective

    def offer(self, solution: Solution, even_if_equal: bool = False) -> Attempt:
        attempt = self.exact.capture(solution)
        merit = self.merit_of(attempt)
        # A finished solve vouches for a point that it could not improve.
        vouches = even_if_equal or (solution.status == "locally_optimal" != self.solution.status)
        if merit > self.merit - vouches * _NOISE * max(abs(self.merit), 1.0) if self.has_schedule else merit > -np.inf:
            self.best, self.solution, self.merit = attempt, solution, merit
        elif self.best.replayed is None and attempt.replayed is None:
            self.best = attempt if attempt.status != "infeasible" else replace(attempt, status="not_converged")
        if merit > -np.inf:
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
        tolerance = 1e-7 if small else 5e-5
        if not finish:
            return self.offer(by_successive_lp(self.exact, problem, x, clock, tolerance))
        rough = by_successive_lp(self.exact, problem, x, clock, 1e-4)
        attempt = self.offer(rough if rough.x is None else replace(rough, status="feasible"))
        if not clock.left or rough.status == "infeasible" or rough.message == UNBOUNDED:
            return attempt
        finished = self.offer(with_ipopt(problem, x if rough.x is None else rough.x, clock, self.exact.ipopt_options))
        gain = self.merit_of(finished) - self.merit_of(attempt) if self.accepts(attempt) else np.inf
        if rough.x is not None and (finished.status != "locally_optimal" or gain < -_NOISE * abs(attempt.profit)):
            # Ipopt failed, or left for a worse local optimum, so the LPs must finish this one.
            return self.offer(by_successive_lp(self.exact, problem, rough.x, clock, tolerance))
        return finished if self.accepts(finished) else attempt

    @cached_property
    def expanded(self) -> Session:
        """The model whose expansions pick discrete decisions. A formulation of the user's serves as it is."""
        exact = all(block.power_variant is exact_power for r in self.exact.rivers for block in r.machines.values())
        return reformulated(self.exact, EXPANDED) if exact and self._must_replay else self.exact

    def step(self, about: Array, clock: Clock, gap: float, warm: bool, held: Array | bool = False) -> Solution:
        """New decisions from the MILP that expands about a point of the exact model."""
        session, x = self.expanded, about
        if session is not self.exact:
            for river, replayed in zip(session.rivers, self.exact.replays(about), strict=True):
                river.expand_about(replayed)
            session.reread()
            x = adopt(session, self.exact)
        problem = session.problem
        linear = problem.linearised(problem.at(x)).held(x, held)
        found = solve_linearised(linear, problem.nonlinear_rows, session.highs, clock, gap, x if warm else None)
        if found.x is None or session is self.exact:
            return found
        session.reading.load(found.x)
        return replace(found, x=adopt(self.exact, session))

    def _is_new(self, x: Array) -> bool:
        decisions, known = x[self.exact.problem.integer].round().astype(np.int32).tobytes(), len(self.tried)
        self.tried.add(decisions)
        return len(self.tried) > known

    def descend(self, x: Array, clock: Clock, until_usable: bool = False) -> None:
        """Successive MILP from x, until its decisions repeat at the tightest gap."""
        gaps, warm = list(_STEP_GAPS), x is self.solution.x
        while gaps:
            if not (clock.patience_left or (clock.left and not self.has_schedule)):
                self.cut_short = clock.ending
                return
            if until_usable if self.has_schedule else len(self.tried) >= _MOST_FAILURES:
                return
            work = self.expanded.highs.work
            step = self.step(x, clock.share(0.4), gaps[0], warm)
            self.was_costly = self.expanded.highs.work - work > _MUCH_WORK
            if step.x is None:
                self.offer(step)
                self.cut_short = step.message.removeprefix("HiGHS stopped: ").rstrip(".")
                return
            before = self.merit
            if not self._is_new(step.x):
                gaps.pop(0)
            elif not self.accepts(self.polish(step.x, self.run.clock)):
                x, warm = step.x, False
            else:
                assert self.solution.x is not None
                x, warm, gaps = self.solution.x, True, gaps if self.merit > before else gaps[1:]
            if (
                self.was_costly
                and self.has_schedule
                and step.status == "optimal"
                and len(gaps) < len(_STEP_GAPS)
                and self.merit - before <= _A_GAIN * abs(before)
            ):
                return
            if step.status != "optimal" and self.has_schedule and not until_usable:
                self.cut_short = step.message.removeprefix("HiGHS stopped: ").rstrip(".")
                self._improve_in_parts(clock)
                return

    def _neighbourhoods(self) -> list[Array]:
        """Sets of on/off variables to hold: all but one reservoir's machines, then all but a stretch of time."""
        session, case = self.expanded, self.run.case
        column = {id(variable): j for j, variable in enumerate(session.reading.variables)}
        owner, period = np.full(len(column), -1), np.full(len(column), -1)
        lakes: dict[tuple[int, str], int] = {}
        for number, river in enumerate(session.rivers):
            for key, on in river.switches():
                lake = lakes.setdefault((number, river.case.machine(key).upstream), len(lakes))
                for t, variable in on.items():
                    if (j := column.get(id(variable))) is not None:
                        owner[j], period[j] = lake, t
        stretch = max(min(case.horizon.periods // 3, _LONGEST_STRETCH), 1)
        freed = [owner == k for k in np.unique(owner[owner >= 0])]
        freed += [(t <= period) & (period < t + stretch) for t in range(0, case.horizon.periods, max(stretch // 2, 1))]
        return [(owner >= 0) & ~part for part in freed if ((owner >= 0) & ~part).any()]

    def _improve_in_parts(self, clock: Clock) -> None:
        """Where the whole MILP is too hard, free one part of the best commitment at a time, until none gains."""
        neighbourhoods, idle = self._neighbourhoods(), 0
        for held in cycle(neighbourhoods):
            if idle >= len(neighbourhoods) or not clock.patience_left or self.solution.x is None:
                return
            before, share = self.merit, max(2 / len(neighbourhoods), 0.1)
            step = self.step(self.solution.x, clock.share(min(share, 0.3)), _STEP_GAPS[1], True, held)
            if step.x is not None and self._is_new(step.x):
                self.polish(step.x, clock.strict())
            idle = 0 if self.merit > before + 1e-7 * abs(before) else idle + 1

    def relaxed_start(self, clock: Clock) -> Solution:
        problem, x = self.exact.problem, self.exact.reading.values()
        found = by_successive_lp(self.exact, problem.relaxed(), x, clock, 1e-3)
        return replace(found, x=x) if found.x is None else found
