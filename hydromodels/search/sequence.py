"""The search for rivers with units and charts: heads on the relaxation, branching where it is split, then loads."""

from collections.abc import Callable, Iterable

import numpy as np

from hydromodels.arrays import Array
from hydromodels.search.neighbourhoods import periods_of, widened, windows
from hydromodels.search.operating_points import Operation, Outlined
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.highs import QUICK_BRANCHING, Highs
from hydromodels.solvers.problem import Problem, Solution
from hydromodels.solvers.slp import solve_linearised

# Move limits, as shares of each volume's range.
_FIRST_RADII = (1, 1, 0.4, 0.15)
_LOAD_RADII = (0.3, 0.1, 0.03, 0.01)
_LAST_RADII = (0.02, 0.005, 1e-3, 2e-4)
_BRANCHING_RADIUS = 0.3
_RESTORING_STEPS = 12
_EXACT = 1e-6  # the error in a row that counts as none

_DIVES = ((0, 3e-4), (1, 5e-5), (3, 5e-5), (12, 5e-5))  # hours freed about each doubtful period, and the MILP's gap
# Shares of the money at stake.
_AS_GOOD_AS_RELAXED, _A_GAIN, _WORTH_WINDOWS = 4e-5, 5e-5, 1e-3
_LITTLE_WORK = 2e7
_WINDOW_HOURS, _MOST_TURNS = 12, 3


class UnitSearch:
    """`offer` judges an operation by the replay, and returns its worth in the outline's objective, or -inf."""

    def __init__(self, model: Outlined, offer: Callable[[Operation, Solution], float]) -> None:
        self.model, self.offer = model, offer
        options = model.session.highs_options or {}
        self._by_modes, self._nearby, self._options = Highs(options), Highs(options), {**QUICK_BRANCHING, **options}
        self.periods, self.step_hours = periods_of(model.session), float(np.mean(model.session.case.grid.steps))
        self.relaxed, self.relaxation = model.at_rest(), Solution("not_converged")
        self.best: Operation | None = None
        self.merit, self.stake = -np.inf, 1.0
        self._tried: set[tuple[bytes, float, float]] = set()
        self.work = 0.0  # of the last MILP

    def _solve(self, problem: Problem, by_modes: bool, clock: Clock) -> Solution:
        highs = self._by_modes if by_modes else self._nearby
        return solve_linearised(problem, self.model.soft_rows(problem, by_modes), highs, clock)

    def relax(self, clock: Clock, radii: Iterable[float] = _FIRST_RADII) -> bool:
        """Iterate the heads on the LP, for as long as there is patience. False if it has no solution."""
        about = self.best or self.relaxed
        for radius in radii:
            found = self._solve(self.model.by_modes(about, radius).relaxed(), True, clock)
            if found.x is None or found.duals is None:
                break
            about = self.relaxed = self.model.read_modes(found.x)
            self.relaxation = found
            self.stake = max(abs(found.objective), self.model.worth_of_water(found), 1.0)
            if not clock.patience_left:
                break
        return self.relaxation.x is not None

    def polish(self, operation: Operation, clock: Clock, radii: tuple[float, ...] = _LOAD_RADII) -> None:
        """Find the loads. Steps that only bring it within the true limits go on past the time limit."""
        found, radius = Solution("feasible"), radii[0]
        for step in range(len(radii) + _RESTORING_STEPS):
            gaining = step < len(radii) and clock.left
            if not gaining and found.x is not None and self.model.error(operation) <= _EXACT:
                break
            radius = radii[step] if gaining else radius / 3 if step else radius
            problem, moves = self.model.nearby(operation, radius)
            if (latest := self._solve(problem, False, Clock())).x is None:
                break
            found, operation = latest, self.model.read_nearby(operation, moves, latest.x)
        merit = self.offer(operation, found)
        if merit > self.merit:
            self.best, self.merit = operation, merit

    def _branch(self, about: Operation, free: list[Array], gap: float, clock: Clock, quick: bool = True) -> None:
        """Choose modes in each machine's `free` periods, and keep those of `about` in the others."""
        model = self.model
        problem = model.by_modes(about, _BRANCHING_RADIUS if quick else 1)
        x, held = model.as_modes(about, len(problem.cost)), np.zeros(len(problem.cost), bool)
        anywhere = np.any(free, axis=0)
        held[: model.width] = (self.periods >= 0) & ~anywhere[self.periods] & (about is self.best)
        for mix, periods in zip(model.mixes, free, strict=True):
            held[mix.switches[:, ~periods]] = True
        problem = problem.held(x, held & (np.abs(x - x.round()) < 1e-6))
        start = None if self.best is None else model.as_modes(self.best, len(x))
        gap *= self.stake / max(abs(self.relaxation.objective), 1e-9 * self.stake)
        rounding = {"mip_heuristic_run_rens": self.best is None or self.work < _LITTLE_WORK}
        highs = Highs(rounding | self._options if quick else model.session.highs_options)
        found = highs.branch(problem, clock.share(0.5), gap, start)
        if found.status == "infeasible" and not quick:
            found = solve_linearised(problem, model.soft_rows(problem, True), highs, clock.share(0.5), gap)
        self.work = highs.work
        if found.x is None:
            return
        chosen = model.read_modes(found.x)
        if self.best is None or (found.x.round() != start)[problem.integer].any():
            self.polish(chosen, clock)

    def dive(self, hours: float, gap: float, clock: Clock) -> None:
        """Branch near the periods in which the relaxation is split, or differs from the best schedule."""
        whole = [shares.round() for shares in self.relaxed.modes] if self.best is None else self.best.modes
        pairs = zip(self.relaxed.modes, whole, strict=True)
        doubts = np.array([(np.abs(ours - theirs) > 1e-6).any(axis=0) for ours, theirs in pairs])
        doubts |= doubts.any(axis=0) & (hours > 1)  # water that one machine moves, others must pass
        free = np.array([widened(doubt, round(hours / self.step_hours)) for doubt in doubts])
        if (attempt := (free.tobytes(), self.merit, gap)) not in self._tried:
            self._tried.add(attempt)
            self._branch(self.relaxed, list(free), gap, clock)

    def first_schedule(self, clock: Clock) -> None:
        for hours in (0, 2, 8):
            if self.best is None and clock.left:
                self.dive(hours, _DIVES[0][1], clock)
        if self.best is None and clock.left:
            self._branch(self.relaxed, [np.ones(len(site.flow), bool) for site in self.model.sites], 1e-2, clock, False)

    def _shortfall(self) -> float:
        return (self.relaxation.objective - self.merit) / self.stake

    def improve(self, clock: Clock) -> bool:
        """Wider dives, and then windows of time, while they gain. False if the time ended first."""
        for hours, gap in _DIVES[1:]:
            before = self.merit
            if not clock.patience_left:
                return False
            self.relax(clock, [0.2])
            if self._shortfall() <= _AS_GOOD_AS_RELAXED:
                return True
            self.dive(hours, gap, clock)
            if self.merit - before <= _A_GAIN * self.stake and self.work > _LITTLE_WORK:
                break
        for turn in range(_MOST_TURNS):
            before, length = self.merit, len(self.model.sites[0].flow)
            for window in windows(length, max(round(_WINDOW_HOURS / self.step_hours), 4), turn):
                if self.best is None or self._shortfall() < _WORTH_WINDOWS or not clock.patience_left:
                    break
                self._branch(self.best, [window] * len(self.model.sites), _DIVES[-1][1], clock)
            if self.merit - before <= _A_GAIN * self.stake:
                break
        return bool(clock.patience_left)

    def finish(self, clock: Clock) -> None:
        if self.best is not None and clock.left:
            self.polish(self.best, clock, _LAST_RADII)
