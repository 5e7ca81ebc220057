"""The entry points: solve a case by a named method, or a model that the user has built."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from hydromodels.baselines.dp import DpOptions, dp
from hydromodels.baselines.epso import EpsoOptions, epso
from hydromodels.baselines.ga import GaOptions, ga
from hydromodels.engine.diagnosis import diagnose
from hydromodels.engine.repair import nearest_feasible
from hydromodels.engine.run import Attempt, Method, Options, Run
from hydromodels.engine.search import with_ipopt
from hydromodels.engine.session import BUILT_IN, Session
from hydromodels.engine.ties import with_water_kept
from hydromodels.errors import HydroError
from hydromodels.formulations import Extension, drop_shortcuts, extensions
from hydromodels.judge.quick_checks import shortages
from hydromodels.loading.cases import Source, load
from hydromodels.methods.auto import AutoOptions, auto
from hydromodels.methods.iterative import IterativeOptions, iterate, iterative
from hydromodels.methods.linear import lp, milp, solve_once
from hydromodels.methods.nonlinear import SlpOptions, nlp, slp
from hydromodels.results.result import Result
from hydromodels.solvers.external import find_solver
from hydromodels.solvers.highs import UNBOUNDED
from hydromodels.solvers.ipopt import ipopt_available
from hydromodels.text import suggestion

METHODS: dict[str, tuple[Method[Any], type[Options]]] = {
    "auto": (auto, AutoOptions),
    "lp": (lp, Options),
    "milp": (milp, Options),
    "nlp": (nlp, Options),
    "slp": (slp, SlpOptions),
    "iterative": (iterative, IterativeOptions),
    "ga": (ga, GaOptions),
    "epso": (epso, EpsoOptions),
    "dp": (dp, DpOptions),
}


def options_of(method: str) -> type[Options]:
    if method not in METHODS:
        raise HydroError(f"unknown method {method!r}; {suggestion(method, METHODS)}")
    return METHODS[method][1]


def prepare(case: Source, method: str, extend: Iterable[Extension], options: Mapping[str, Any]) -> Run:
    """Check the request, start the clock and read the case."""
    checked = options_of(method).checked(method, options)
    if checked.solver not in BUILT_IN:
        find_solver(str(checked.solver))
    clock = checked.clock()
    return Run(load(case), extensions(extend), checked, clock)


def finish(run: Run, method: str) -> Result:
    """Run a method, and explain it if there is no schedule."""
    # An extension may loosen the very limits that the quick checks rely on.
    if not run.extend and (lines := tuple(shortages(run.river))):
        return Attempt("infeasible", notes=lines).result(run.case, method, run.clock)
    attempt = METHODS[method][0](run, run.options)
    return _explained(run, attempt).result(run.case, method, run.clock)


def _explained(run: Run, attempt: Attempt, own: Session | None = None) -> Attempt:
    if run.clock.interrupted:
        attempt = attempt.noting("Interrupted.")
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


def solve(case: Source, method: str = "auto", *, extend: Iterable[Extension] = (), **options: Any) -> Result:
    """Schedule a case, and replay the schedule through the exact physics.

    method: auto, lp, milp, nlp, slp, iterative, ga, epso or dp.
    extend: functions of (model, case), run on every model that the method builds.
    options: time_limit, gap, seed, solver, solver_options, progress, and each method's own.

    An infeasible case gives a result with that status and the cause in `notes`. Ctrl-C ends the
    search as a time limit would.
    """
    run = prepare(case, method, extend, options)
    with run.clock.ending_on_ctrl_c():
        return finish(run, method)


def solve_model(river: pyo.Block, *, iterate_heads: bool = False, **options: Any) -> Result:
    """Solve the whole model that holds a river made by `build`, under that model's own objective.

    river: the model that `build` returned, or the block that it filled.
    iterate_heads: drive the whole model by the under-relaxed iteration, with the options of `iterative`.
    """
    if not hasattr(river, "formulation"):
        raise HydroError("solve_model takes the model that build returned, or the block that it filled")
    checked = (IterativeOptions if iterate_heads else Options).checked("solve_model", options)
    run = Run(river.case, (), checked, checked.clock())
    with run.clock.ending_on_ctrl_c():
        drop_shortcuts(river)
        session = Session(run, river, checked.solver_options)
        attempt, method = _solve_own(run, session)
        return _explained(run, attempt, session).result(run.case, method, run.clock)


def _solve_own(run: Run, session: Session) -> tuple[Attempt, str]:
    problem, options = session.problem, run.options
    if isinstance(options, IterativeOptions):
        if any(block.head.ctype is not pyo.Param for block in session.river.plant.values()) or options.update_prices:
            raise HydroError('iterate_heads needs a river built as "lp" or "milp", and cannot update prices')
        return iterate(run, session, options, own_model=False), "iterative"
    if problem.is_linear:
        return solve_once(run, session, relaxed=False), "milp" if problem.integer.any() else "lp"
    if session.external:
        return session.capture(session.solve_externally(problem, run.clock, run.gap())), "nlp"
    found = nearest_feasible(problem, session.reading.values(), try_held=False)
    if found.x is not None and ipopt_available():
        finished = with_ipopt(problem.held(found.x), found.x, run.clock, options.solver_options)
        found = finished if finished.x is not None else found
    note = "Discrete decisions come from one linearisation, and are then held." if problem.integer.any() else ""
    found = replace(found, status="feasible") if note and found.x is not None else found
    return with_water_kept(session, found, session.capture(found)).noting(note), "nlp"
