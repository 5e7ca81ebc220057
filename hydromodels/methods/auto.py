"""`auto`: the best schedule that the package can find, with a bound."""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from hydromodels.arrays import Array
from hydromodels.baselines.epso import EpsoOptions, epso
from hydromodels.bounds.hull_proof import CLOSE_ENOUGH, HullProof
from hydromodels.bounds.mccormick import DEFAULT_GAP, Proof, begin_beside, prove
from hydromodels.engine.base_model import base_model_of, has_base_model, runs_by_modes
from hydromodels.engine.run import Attempt, Options, Run, relative_gap
from hydromodels.engine.session import IPOPT_NAMES, Session
from hydromodels.engine.starts import adopt_replay
from hydromodels.engine.ties import with_water_kept
from hydromodels.formulations import MINLP
from hydromodels.methods.linear import HELD_DUALS, OTHER_OBJECTIVE, solve_once
from hydromodels.methods.nonlinear import nlp
from hydromodels.search.budget import Budget
from hydromodels.search.by_modes import ByModes
from hydromodels.search.incumbent import Search
from hydromodels.solvers.bounding import Bound
from hydromodels.solvers.problem import Solution
from hydromodels.solvers.slp import duals_at

_SWARM_SHARE = 0.25
_PROVEN = 1e-6  # the gap within which a schedule is called optimal, unless the user sets one
_MOST_FOR_ENVELOPES = 900  # nonlinear variables; beyond, the hull is both quicker and tighter
_WIDE = 0.01  # a gap


class AutoOptions(Options):
    bound: bool | None = None
    """False skips the bound; true gives it all the time that it needs."""


def auto(run: Run, options: AutoOptions) -> Attempt:
    on_highs = options.solver in (None, "highs")
    if on_highs and not run.extend and not options.formulation and runs_by_modes(run.case):
        return _by_modes(run, None, options)
    session = Session.of(run, options.formulation or MINLP, options.solver_options if on_highs else None)
    if session.problem.is_linear and options.solver not in IPOPT_NAMES:
        return solve_once(run, session, relaxed=False, windows=True)
    if not on_highs:
        return nlp(run, options).noting(f"With the solver {options.solver} named, auto runs nlp and gives no bound.")
    return searched(session, options)


def searched(session: Session, options: AutoOptions) -> Attempt:
    """A nonlinear model's best schedule, and its bound."""
    if all(runs_by_modes(river.case) for river in session.rivers) and has_base_model(session):
        return _by_modes(session.run, session, options)
    return _by_expansions(session, options)


def _by_modes(run: Run, exact: Session | None, options: AutoOptions) -> Attempt:
    """For units and charts: heads on the relaxation, a first schedule, better ones; and beside that, the bound."""
    budget, modes = Budget(run.clock, bool(options.bound)), ByModes(run, exact)
    judge = modes.judge
    hull = None if options.bound is False else _hull(modes.true_outline, judge, budget, smooth=False)
    with judge.progress:
        _search_modes(modes, hull, budget)
        bound = Bound(hull.result() if hull else np.inf)
        if not judge.has_schedule and run.clock.left:
            return _by_expansions(judge.exact if modes.has_exact_model else Session.of(run, MINLP), options)
        if modes.has_exact_model and judge.solution.x is not None:
            _finish_exactly(judge, judge.solution.x, modes.is_tiny, budget)
            if hull and _wants_envelopes(judge, bound, modes.is_tiny):
                bound = prove(judge, budget.proof, budget.has_time_limit, bound.value)
    modes.load_the_best()
    return modes.outcome(_with_bound(judge, _outcome(judge, ties=modes.has_exact_model), bound))


def _search_modes(modes: ByModes, hull: HullProof | None, budget: Budget) -> None:
    search, judge, outline = modes.search, modes.judge, modes.outline
    if search.relax(budget.relaxing):
        if hull:
            duals = modes.model.outline_duals(search.relaxation)
            duals = duals if outline.is_exact else hull.at_water_values(outline.water_values(duals))
            hull.start(duals, search.relaxation.objective + judge.exact.baseline, budget.hull)
        search.first_schedule(budget.whole)
    if judge.has_schedule and not search.improve(budget.search(before_a_proof=False)):
        judge.cut_short = budget.whole.ending
    search.finish(budget.whole)


def _finish_exactly(judge: Search, x: Array, is_tiny: bool, budget: Budget) -> None:
    if is_tiny and budget.whole.left:
        judge.polish(x, budget.whole)
    elif judge.solution.duals is None:
        judge.offer(replace(judge.solution, duals=duals_at(judge.exact.problem.held(x), x)), even_if_equal=True)


def _by_expansions(session: Session, options: AutoOptions) -> Attempt:
    """For any model: a first point, better ones, and the bound, which begins beside the search where it can."""
    search, budget = Search(session.run, session), Budget(session.run.clock, bool(options.bound))
    obstacle = _why_no_bound(session, options)
    by_hull = obstacle is None and _is_large(session) and has_base_model(session)
    branches = obstacle is None and not _is_large(session) and session.problem.integer.any() and options.gap is None
    begun = begin_beside(search, budget.proof) if branches else None
    with search.progress:
        start, hull = _first_point(search, budget), None
        if by_hull and start.duals is not None:
            hull = _hull(base_model_of(session), search, budget, smooth=True)
            hull.start(
                hull.at_water_values(session.water_values(start.duals)), start.objective + session.baseline, budget.hull
            )
        _improve(search, start, budget, before_a_proof=obstacle is None and hull is None)
        bound = _bound(search, hull, begun, budget) if obstacle is None else Bound(np.inf, obstacle)
    return _with_bound(search, _outcome(search), bound)


def _hull(outline: Session, search: Search, budget: Budget, smooth: bool) -> HullProof:
    return HullProof(outline, search.exact.baseline, smooth, budget.is_thorough, search.run.gap(CLOSE_ENOUGH))


def _is_large(session: Session) -> bool:
    return session.problem.graph.nonlinear_variables.sum() > _MOST_FOR_ENVELOPES


def _wants_envelopes(search: Search, bound: Bound, is_tiny: bool) -> bool:
    gap = relative_gap(bound.value, search.merit)
    return not _is_large(search.exact) and gap > search.run.gap(DEFAULT_GAP if is_tiny else _WIDE)


def _bound(search: Search, hull: HullProof | None, begun: Future[Proof] | None, budget: Budget) -> Bound:
    """By envelopes of the exact model where that is small, and by the hull where it is large or they leave a gap."""
    session, bound = search.exact, Bound(np.inf, budget.whole.ending)
    outlined = search.has_schedule and has_base_model(session)
    if hull is None and not (outlined and _is_large(session)):
        bound = prove(search, budget.proof, budget.has_time_limit, begun=begun)
    is_open = relative_gap(bound.value, search.merit) > search.run.gap(CLOSE_ENOUGH)
    if hull is None and outlined and is_open and (budget.whole.left or not _is_large(session)):
        hull = _hull(base_model_of(session), search, budget, smooth=True)
        hull.start(hull.at_water_values(search.best.water_values), search.merit, budget.hull)
    return replace(bound, value=min(bound.value, hull.result())) if hull else bound


def _why_no_bound(session: Session, options: AutoOptions) -> str | None:
    if options.bound is False:
        return ""
    if not session.is_exact and session.additions.maximises_profit:
        return "the formulation only approximates the physics"
    return None


def _suits_a_swarm(session: Session) -> bool:
    """Full-flow machines make a knapsack, in which a swarm finds good schedules sooner than branching does."""
    case = session.case
    plain = session.is_plain and all(component.reads != "river" for component in case.components.values())
    rules = [m.commitment and m.commitment.full_flow and not m.flow_ramp for m in case.machines.values()]
    return plain and bool(rules) and all(rules)


def _first_point(search: Search, budget: Budget) -> Solution:
    """Where to begin: at the model's own values, about the swarm's schedule, or about the relaxed optimum."""
    session, run = search.exact, search.run
    if not session.problem.integer.any():
        return Solution("feasible", session.reading.values())
    if _suits_a_swarm(session):
        options = EpsoOptions(seed=run.options.seed, progress=False)
        swarm = epso(replace(run, options=options, clock=budget.whole.share(_SWARM_SHARE)), options)
        if swarm.replayed is not None and swarm.usable:
            search.polish(adopt_replay(session, swarm.replayed), budget.whole)
    return search.solution if search.has_schedule else search.relaxed_start(budget.start)


def _improve(search: Search, start: Solution, budget: Budget, before_a_proof: bool) -> None:
    assert start.x is not None
    if search.exact.problem.integer.any():
        search.descend(start.x, budget.search(before_a_proof))
    else:
        search.polish(start.x, budget.whole)


def _outcome(search: Search, ties: bool = True) -> Attempt:
    session = search.exact
    best = replace(search.best, iterations=len(search.history), history=tuple(search.history))
    if not search.has_schedule:
        return (
            best
            if best.notes or search.run.clock.left
            else best.noting(f"There is no schedule yet: {search.run.clock.ending}.")
        )
    session.load(search.solution)
    best = (with_water_kept(session, search.solution, best) if ties else best).noting(*session.notes())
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
