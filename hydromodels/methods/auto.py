"""`auto`: the best schedule that the package can find, with a bound."""

from dataclasses import replace

import numpy as np

from hydromodels.arrays import Array
from hydromodels.baselines.epso import EpsoOptions, epso
from hydromodels.engine.run import Attempt, Options, Run, relative_gap
from hydromodels.engine.search import Search
from hydromodels.engine.session import IPOPT_NAMES, Session
from hydromodels.engine.starts import adopt_replay
from hydromodels.engine.ties import with_water_kept
from hydromodels.formulations import MINLP
from hydromodels.methods.linear import HELD_DUALS, solve_once
from hydromodels.methods.nonlinear import nlp
from hydromodels.solvers.bounding import Bound, Bounder
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.problem import Problem
from hydromodels.solvers.subdivision import subdivided

_MOST_FOR_A_BOUND = 4_000  # variables, or five times as many beside a MILP, unless a bound is asked for
_BOUND_SECONDS = 10.0  # when there is no time limit to use up
_WORTH_FOLLOWING = 2e-3  # how far short of the best a new start may be
_WORTH_PIECES = 1e-3  # the gap above which the relaxation is made piecewise
DEFAULT_GAP = 1e-4


class AutoOptions(Options):
    bound: bool | None = None
    """Whether to compute a bound. By default large cases get none."""


def _first_point(search: Search, clock: Clock) -> Array:
    """Where to expand first: about the relaxed optimum, or about the swarm's schedule where it has one."""
    run = search.run
    # Full-flow machines make a knapsack, in which a swarm finds good schedules sooner than branching does.
    if not run.extend and all(
        m.commitment and m.commitment.full_flow and not m.flow_ramp for m in run.case.machines.values()
    ):
        options = EpsoOptions(seed=run.options.seed, progress=False)
        swarm = epso(replace(run, options=options, clock=clock.share(0.25)), options)
        if swarm.replayed is not None and swarm.usable:
            search.polish(adopt_replay(search.exact, swarm.replayed), clock)
    return search.relaxed_start(clock.share(0.1)) if search.solution.x is None else search.solution.x


def _bound(search: Search, problem: Problem, clock: Clock, target: float, thorough: bool) -> Bound:
    """Tighten the relaxation until the gap is small or the time ends. Its solution also seeds the search."""
    problem = replace(problem, offset=problem.offset + search.exact.baseline)
    volumes, rough = search.exact.columns("volume"), Bound(np.inf)
    if len(volumes) > _MOST_FOR_A_BOUND:  # the tight relaxation may not finish, so a plain one goes first
        began = clock.elapsed
        rough = Bounder(problem, np.zeros_like(volumes)).rough(clock)
        if clock.left < 3 * (clock.elapsed - began):
            return rough
    bounder = Bounder(problem, volumes)
    bound = bounder.continuous(clock)
    if rough.value < bound.value:
        return rough

    def is_open(gap: float) -> bool:
        return (
            bool(clock.left) and np.isfinite(bound.value) and not relative_gap(bound.value, search.best.profit) <= gap
        )

    def branched(share: float) -> Bound:
        found = bounder.branched(clock.share(share).strict(), gap=min(target, 1e-4))
        return replace(found, value=min(found.value, bound.value))

    if problem.integer.any() and is_open(target):
        bound = branched(0.7)
    if bound.x is not None and is_open(target):
        before = search.best.profit
        seeded = search.polish(bound.x, clock)
        if problem.integer.any() and (not search.best.usable or relative_gap(before, seeded.profit) < _WORTH_FOLLOWING):
            outcome = search.cut_short  # this second search is a bonus, and its stop says nothing of the first
            search.descend(search.exact.reading.values(), clock)
            search.cut_short = outcome if search.best.profit <= before else search.cut_short or outcome
    known = search.best.profit
    if search.best.usable and is_open(max(target, 0.01)) and problem.graph.nonlinear_variables.sum() <= 200:
        enough = known + max(target, 0.01) * max(abs(known), 1)
        bound = replace(bound, value=subdivided(problem, volumes, bound.value, known, enough, clock))
    # Pieces close about a quarter of the gap at several times the cost, so they wait for spare time.
    if (
        thorough
        and bound.finished
        and bound.lifted is not None
        and is_open(max(target, search.run.gap(_WORTH_PIECES)))
        and bounder.split(bound.lifted)
    ):
        bound = branched(0.5)
    return bound


def _with_bound(attempt: Attempt, bound: Bound, proven: float) -> Attempt:
    if bound.value == np.inf:
        return attempt.noting(bound.reason and f"There is no bound: {bound.reason}.")
    if bound.value == -np.inf:
        return attempt.noting("There is no bound: only the replay's tolerance lets this case be run.")
    optimal = relative_gap(bound.value, attempt.profit) <= proven and not attempt.beats(bound.value)
    return replace(attempt, bound=bound.value, status="optimal" if optimal else attempt.status)


def auto(run: Run, options: AutoOptions) -> Attempt:
    on_highs = options.solver in (None, "highs")
    exact = Session.of(run, MINLP, options.solver_options if on_highs else None)
    problem = exact.problem
    if problem.is_linear and options.solver not in IPOPT_NAMES:
        return solve_once(run, exact, relaxed=False)
    if not on_highs:
        return nlp(run, options).noting(f"With the solver {options.solver} named, auto runs nlp and gives no bound.")

    # The last part of the time is kept for replaying and tabulating.
    clock = run.clock.share(0.97)
    clock.limit *= 0.97
    search, discrete = Search(run, exact), bool(problem.integer.any())
    small = len(problem.lower) <= _MOST_FOR_A_BOUND * (5 if discrete else 1)
    wants_bound = small if options.bound is None else options.bound
    with search.progress:
        if discrete:
            search.descend(_first_point(search, clock), clock.share(0.7 if wants_bound else 1))
        else:
            search.polish(exact.reading.values(), clock)
        budget = clock.strict()
        if options.time_limit is None and not options.bound:
            budget.limit = budget.patience = min(budget.limit, max(_BOUND_SECONDS, clock.elapsed))
        if not exact.additions.maximises_profit:
            bound = Bound(np.inf, "the model has another objective than the profit")
        elif not wants_bound:
            bound = Bound(np.inf, "" if options.bound is False else "the case is large; ask for one with --bound")
        elif not budget.left:
            bound = Bound(np.inf, clock.ending)
        else:
            bound = _bound(search, problem, budget, run.gap(DEFAULT_GAP), thorough=options.time_limit is not None)

    best = replace(search.best, iterations=len(search.history), history=tuple(search.history))
    if search.solution.x is None:
        return replace(best, status="infeasible") if bound.value == -np.inf else best
    exact.reading.load(search.solution.x)
    best = with_water_kept(exact, search.solution, best)
    if search.cut_short:
        best = replace(best, status="feasible").noting(f"The search was cut short: {search.cut_short}.")
    return _with_bound(best.noting(HELD_DUALS) if discrete else best, bound, run.gap(1e-6))
