"""`auto`: the best schedule that the package can find, with a bound."""

from dataclasses import replace

import numpy as np

from hydromodels.arrays import Array
from hydromodels.baselines.epso import EpsoOptions, epso
from hydromodels.engine.budget import Budget
from hydromodels.engine.proof import LARGE, prove
from hydromodels.engine.run import Attempt, Options, Run, relative_gap
from hydromodels.engine.search import Search
from hydromodels.engine.session import IPOPT_NAMES, Session
from hydromodels.engine.starts import adopt_replay
from hydromodels.engine.ties import with_water_kept
from hydromodels.formulations import MINLP
from hydromodels.methods.linear import HELD_DUALS, OTHER_OBJECTIVE, solve_once
from hydromodels.methods.nonlinear import nlp
from hydromodels.solvers.bounding import Bound

_SWARM_SHARE = 0.25
_PROVEN = 1e-6  # the gap within which a schedule is called optimal, unless the user sets one


class AutoOptions(Options):
    bound: bool | None = None
    """Whether to compute a bound. By default large cases get none."""


def auto(run: Run, options: AutoOptions) -> Attempt:
    on_highs = options.solver in (None, "highs")
    session = Session.of(run, options.formulation or MINLP, options.solver_options if on_highs else None)
    if session.problem.is_linear and options.solver not in IPOPT_NAMES:
        return solve_once(run, session, relaxed=False)
    if not on_highs:
        return nlp(run, options).noting(f"With the solver {options.solver} named, auto runs nlp and gives no bound.")
    return searched(session, options)


def searched(session: Session, options: AutoOptions) -> Attempt:
    """A nonlinear model's best schedule, and its bound."""
    search, obstacle = Search(session.run, session), _why_no_bound(session, options)
    budget = Budget(session.run.clock, wants_proof=obstacle is None, proof_at_any_cost=bool(options.bound))
    with search.progress:
        start = _first_point(search, budget)
        _improve(search, start, budget)
        bound = prove(search, budget.proof, budget.has_time_limit) if obstacle is None else Bound(np.inf, obstacle)
    return _with_bound(search, _outcome(search), bound)


def _why_no_bound(session: Session, options: AutoOptions) -> str | None:
    problem = session.problem
    if options.bound is False:
        return ""
    if not session.is_exact and session.additions.maximises_profit:
        return "the formulation only approximates the physics"
    if options.bound is None and len(problem.lower) > LARGE * (5 if problem.integer.any() else 1):
        return "the case is large; ask for one with --bound"
    return None


def _suits_a_swarm(session: Session) -> bool:
    """Full-flow machines make a knapsack, in which a swarm finds good schedules sooner than branching does."""
    case = session.case
    plain = session.river.shortcuts and all(component.reads != "river" for component in case.components.values())
    rules = [m.commitment and m.commitment.full_flow and not m.flow_ramp for m in case.machines.values()]
    return plain and bool(rules) and all(rules)


def _first_point(search: Search, budget: Budget) -> Array:
    """Where to begin: at the model's own values, about the swarm's schedule, or about the relaxed optimum."""
    session, run = search.exact, search.run
    if not session.problem.integer.any():
        return session.reading.values()
    if _suits_a_swarm(session):
        options = EpsoOptions(seed=run.options.seed, progress=False)
        swarm = epso(replace(run, options=options, clock=budget.whole.share(_SWARM_SHARE)), options)
        if swarm.replayed is not None and swarm.usable:
            search.polish(adopt_replay(session, swarm.replayed), budget.whole)
    return search.relaxed_start(budget.start) if search.solution.x is None else search.solution.x


def _improve(search: Search, start: Array, budget: Budget) -> None:
    if search.exact.problem.integer.any():
        search.descend(start, budget.search)
    else:
        search.polish(start, budget.whole)


def _outcome(search: Search) -> Attempt:
    session = search.exact
    best = replace(search.best, iterations=len(search.history), history=tuple(search.history))
    if not search.has_schedule:
        return best
    session.load(search.solution)
    best = with_water_kept(session, search.solution, best).noting(*session.notes())
    if search.cut_short:
        best = replace(best, status="feasible").noting(f"The search was cut short: {search.cut_short}.")
    return best.noting(HELD_DUALS) if session.problem.integer.any() else best


def _with_bound(search: Search, attempt: Attempt, bound: Bound) -> Attempt:
    session = search.exact
    if not search.has_schedule:
        return replace(attempt, status="infeasible") if bound.value == -np.inf else attempt
    if bound.value == np.inf:
        return attempt.noting(bound.reason and f"There is no bound: {bound.reason}.")
    if bound.value == -np.inf:
        return attempt.noting("There is no bound: only the replay's tolerance lets this case be run.")
    if -_PROVEN <= relative_gap(bound.value, search.merit) <= search.run.gap(_PROVEN):
        attempt = replace(attempt, status="optimal")
    if session.additions.maximises_profit:
        return replace(attempt, bound=bound.value)
    return replace(attempt, objective_bound=session.reading.sign * max(bound.value, search.merit)).noting(
        OTHER_OBJECTIVE
    )
