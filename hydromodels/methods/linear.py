"""`lp` and `milp`: one solve at fixed heads."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from hydromodels.case.hydraulics import any_head_matters, commitment_of, has_edges, is_linear
from hydromodels.case.schema import Case
from hydromodels.engine.repair import repaired
from hydromodels.engine.run import Attempt, Options, Run
from hydromodels.engine.session import IPOPT_NAMES, Session
from hydromodels.engine.ties import keeping_water
from hydromodels.errors import HydroError
from hydromodels.formulations import LP, MILP
from hydromodels.solvers.highs import proven_bound

LP_OPTIONS: dict[str, Any] = {"presolve": "off"}  # a river's LP has too little to remove for presolve to pay
OTHER_OBJECTIVE = "There is no bound on the profit, since the model has another objective."
HELD_DUALS = "Water values come from the model with its discrete decisions held."


def refuse_ipopt(method: str, options: Options) -> None:
    if options.solver in IPOPT_NAMES:
        raise HydroError(f"{method} does not run on Ipopt: use nlp")


def approximations(case: Case, relaxed: bool) -> Iterator[str]:
    """What a linear model of the case leaves out, apart from changing heads."""
    machines = case.machines.values()
    if any((m.head_loss and m.law.needs_head) or not (m.law.proportional or m.law.is_built_in) for m in machines):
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


def solve_once(run: Run, session: Session, relaxed: bool) -> Attempt:
    """Solve a linear model. If it is exact, its optimum also bounds the true problem."""
    problem = session.problem.relaxed() if relaxed else session.problem
    solution = session.solve_linear(problem, run.clock, run.gap())
    provable = session.is_exact and session.additions.maximises_profit and not session.has_unread_parts
    bound = proven_bound(problem, solution) + session.baseline if provable else None
    kept = keeping_water(session, solution, simplex=not session.external, relaxed=relaxed)
    attempt = replace(session.capture(kept), bound=bound)
    if attempt.replayed is not None and not session.additions.maximises_profit:
        attempt = attempt.noting(OTHER_OBJECTIVE)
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
    attempt = solve_once(run, session, relaxed)
    if attempt.replayed is None:
        return attempt
    if any_head_matters(case) or session.additions.read_assumed_heads:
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
    attempt = replace(attempt, replayed=landed.replayed, added_profit=landed.added_profit, added_violations=())
    return attempt.noting(note)


def lp(run: Run, options: Options) -> Attempt:
    return _at_fixed_heads(run, "lp")


def milp(run: Run, options: Options) -> Attempt:
    return _at_fixed_heads(run, "milp")
