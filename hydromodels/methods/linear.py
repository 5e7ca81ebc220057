"""`lp` and `milp`: one solve at fixed heads."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hydromodels.case.hydraulics import any_head_matters, commitment_of, is_linear
from hydromodels.case.schema import Case
from hydromodels.errors import HydroError
from hydromodels.formulations import LP, MILP
from hydromodels.methods.repair import repaired
from hydromodels.methods.run import Attempt, Options, Run
from hydromodels.methods.session import IPOPT_NAMES, Session
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.highs import Highs, proven_bound
from hydromodels.solvers.problem import Solution

LP_OPTIONS: dict[str, Any] = {"presolve": "off"}  # a river's LP has too little to remove for presolve to pay
HELD_DUALS = "Water values come from the model with its discrete decisions held."


def refuse_ipopt(method: str, options: Options) -> None:
    if options.solver in IPOPT_NAMES:
        raise HydroError(f"{method} does not run on Ipopt: use nlp")


def approximations(case: Case, relaxed: bool) -> Iterator[str]:
    """What a linear model of the case leaves out, apart from changing heads."""
    machines = case.machines.values()
    if any((m.head_loss and m.law.needs_head) or not (m.law.proportional or m.law.knots or m.units) for m in machines):
        yield "Curved power functions are followed in straight segments."
    if case.market and case.market.responds and not case.market.stepped:
        yield "The price response is followed in straight segments of revenue."
    if not relaxed:
        return
    if any(commitment_of(case, machine) or machine.units for machine in machines):
        yield "On/off decisions and pump modes are relaxed; milp makes them exact."
    if any(machine.law.knots or machine.units for machine in machines):
        yield "Power curves are relaxed to their concave envelopes."
    if case.contract:
        yield "The contract's cost is relaxed to its convex envelope; milp makes it exact."
    if case.market and case.market.supply:
        yield "Revenue under the supply curve is relaxed to its concave envelope."


def has_edges(case: Case) -> bool:
    """Whether income jumps with power, so that a small error in power can cost much."""
    return bool(case.contract or (case.market and case.market.stepped))


def spilling_late(session: Session, solution: Solution) -> Solution:
    """An equally good solution that spills as late as it can.

    At fixed heads a model is indifferent to when it spills, and an early spill would lose head in the replay.
    """
    case, x, problem = session.case, solution.x, session.problem
    if x is None or session.external or not any_head_matters(case):
        return solution
    spills = np.flatnonzero(session.columns("spill"))
    if not (x[spills] > 1e-6).any():
        return solution
    kept, earliness = problem.integer | session.columns("flow"), np.zeros(len(x))
    earliness[spills] = [1 - session.reading.variables[j].index() / case.horizon.periods for j in spills]
    lower, upper = (np.where(kept, x, bound) for bound in (problem.lower, problem.upper))
    tied = replace(problem.relaxed(), lower=lower, upper=upper).at_least(solution.objective)
    later = Highs().solve(replace(tied, cost=-earliness), Clock())
    return solution if later.x is None else replace(solution, x=later.x)


def solve_once(run: Run, session: Session, relaxed: bool, exact: bool) -> Attempt:
    """Solve a linear model. If it is `exact`, its optimum also bounds the true problem."""
    problem = session.problem.relaxed() if relaxed else session.problem
    solution = spilling_late(session, session.solve_linear(problem, run.clock, run.gap()))
    attempt = replace(
        session.capture(solution), bound=proven_bound(problem, solution) + session.baseline if exact else None
    )
    if relaxed and session.problem.integer.any():
        attempt = replace(attempt, size={**attempt.size, "integers": 0}).noting("Added integer variables are relaxed.")
    return attempt.noting(HELD_DUALS) if problem.integer.any() and attempt.water_values else attempt


def _at_fixed_heads(run: Run, method: str) -> Attempt:
    case, relaxed = run.case, method == "lp"
    refuse_ipopt(method, run.options)
    session = Session.of(
        run, LP if relaxed else MILP, (LP_OPTIONS if relaxed else {}) | (run.options.solver_options or {})
    )
    session.require_linear(method)
    # An extension may read heads that the case's own equations never use.
    exact = is_linear(case) and not (run.extend and any(r.level for r in case.reservoirs.values()))
    attempt = solve_once(run, session, relaxed, exact)
    if attempt.replayed is None:
        return attempt
    if any_head_matters(case):
        attempt = attempt.noting("Heads are fixed at the initial volumes; the profit is replayed at the true ones.")
    attempt = attempt.noting(*approximations(case, relaxed))
    return land(run, attempt, session) if has_edges(case) and not relaxed and not is_linear(case) else attempt


def land(run: Run, attempt: Attempt, session: Session) -> Attempt:
    """Correct the flows for the model's small errors, so that limits and band edges hold in the replay."""
    assert attempt.replayed is not None
    landed = repaired(run, attempt.replayed, session.model)
    if not landed.usable:
        return attempt
    note = "Flows were corrected to the nearest ones that keep limits and tariff bands under the exact physics."
    return replace(attempt, replayed=landed.replayed, added_profit=landed.added_profit, added_violations=()).noting(
        note
    )


def lp(run: Run, options: Options) -> Attempt:
    return _at_fixed_heads(run, "lp")


def milp(run: Run, options: Options) -> Attempt:
    return _at_fixed_heads(run, "milp")
