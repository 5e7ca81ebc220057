"""What a finished search may claim, and what it says when it has no schedule."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from hydromodels.bounds.factorable.solving import Bound
from hydromodels.building import build_model
from hydromodels.engine.run import Attempt, Run, no_schedule_yet, relative_gap
from hydromodels.engine.session import Session
from hydromodels.engine.starts import adopt_replay
from hydromodels.engine.ties import with_water_kept
from hydromodels.formulations import BASE, MINLP
from hydromodels.judge.replay import Replay
from hydromodels.methods.diagnosis import diagnose
from hydromodels.methods.linear import HELD_DUALS, OTHER_OBJECTIVE
from hydromodels.results.result import Later
from hydromodels.search.incumbent import Incumbent
from hydromodels.search.sequence import Search
from hydromodels.solvers.highs import UNBOUNDED
from hydromodels.solvers.slp import duals_at

_PROVEN = 1e-6  # the gap within which a schedule is called optimal, unless the user sets one


def _exact_model(run: Run, replayed: Replay) -> pyo.Block:
    session = Session(run, build_model(run.case, MINLP))
    adopt_replay(session, replayed)
    return session.model


def with_exact_model(run: Run, attempt: Attempt) -> Attempt:
    """It is built only if somebody asks for it."""
    if attempt.replayed is None:
        return attempt
    return replace(attempt, model=Later(partial(_exact_model, run, attempt.replayed)))


def outcome(run: Run, incumbent: Incumbent, search: Search) -> Attempt:
    """The best schedule, with the reason why its search ended if that was not its own end."""
    session, solution, best = incumbent.session, incumbent.solution, incumbent.best
    if session is None or solution.x is None:
        return no_schedule_yet(search.cut_short) if search.cut_short else best
    if session.river.formulation is BASE:
        best = with_exact_model(run, best)
    else:
        if solution.duals is None:
            solution = replace(
                solution, duals=duals_at(session.problem.held(solution.x), solution.x, run.clock.overtime())
            )
            best = session.capture(solution)
        session.load(solution)
        best = with_water_kept(session, solution, best, run.clock)
    best = best.noting(*session.notes())
    if cause := search.cut_short or (best.status == "feasible" and not best.notes and run.clock.ending):
        best = replace(best, status="feasible").noting(f"The search was cut short: {cause}.")
    return best.noting(HELD_DUALS) if search.has_choices else best


def with_bound(attempt: Attempt, incumbent: Incumbent, bound: Bound) -> Attempt:
    session, merit = incumbent.session, incumbent.merit
    assert session is not None
    if bound.value == np.inf:
        return attempt.noting(f"There is no bound: {bound.reason}.")
    if bound.value == -np.inf:
        return attempt.noting("There is no bound: only the replay's tolerance lets this case be run.")
    if -_PROVEN <= relative_gap(bound.value, merit) <= incumbent.run.gap(_PROVEN):
        attempt = replace(attempt, status="optimal")
    if session.additions.maximises_profit:
        return replace(attempt, bound=bound.value)
    return replace(attempt, objective_bound=session.reading.sign * max(bound.value, merit)).noting(OTHER_OBJECTIVE)


def explained(run: Run, attempt: Attempt, own: Session | None = None) -> Attempt:
    """With the cause, if there is no schedule and time is left to look for one. `own` is a user's whole model."""
    failed = attempt.replayed is None or (attempt.status == "not_converged" and not attempt.usable)
    if (
        not failed
        or attempt.explained
        or UNBOUNDED in attempt.notes
        or (attempt.status != "infeasible" and not run.clock.left)
    ):
        return attempt
    diagnosed = diagnose(run, attempt, own)
    return replace(diagnosed, replayed=None, objective=None) if diagnosed.status == "infeasible" else diagnosed
