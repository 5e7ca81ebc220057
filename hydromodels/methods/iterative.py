"""`iterative`: the under-relaxed procedure of García-González et al., section III."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pyomo.environ as pyo
from pydantic import Field

from hydromodels.algebra.market import frozen_price
from hydromodels.arrays import Array
from hydromodels.case.horizon import one_or_many
from hydromodels.case.hydraulics import any_head_matters, has_edges, is_linear, tailrace, volume_span
from hydromodels.case.schema import Key
from hydromodels.engine.run import Attempt, Options, Run
from hydromodels.engine.session import Session
from hydromodels.engine.ties import keeping_water
from hydromodels.errors import HydroError
from hydromodels.formulations import LP, MILP, asset_block
from hydromodels.judge.money import trade_of
from hydromodels.judge.replay import Replay
from hydromodels.methods.linear import HELD_DUALS, approximations, land, refuse_ipopt
from hydromodels.physics.data import Positive, Whole
from hydromodels.solvers.graph import Matrix
from hydromodels.solvers.problem import Problem, Solution

Factors = one_or_many(Annotated[Positive, Field(lt=2)])
DEFAULT_GAP = 1e-4
_EMPTY = 0.01  # of the largest volume: the least that an error is measured against
_LITTLE_WATER = 1e-3  # hm³: the same for a junction, which has no volume at all
_WIDEST_TIE = 5e-3
_LEAST_FACTOR = 0.02
_REVERSALS_BEFORE_HOLDING = 4


class IterativeOptions(Options):
    relaxation: Factors | None = None  # type: ignore[valid-type]
    """α of equation (8): one factor, or a list whose last one goes on. By default it adapts."""
    tolerance: Positive = 1e-3
    max_iterations: Whole = Field(100, ge=1)
    discrete: bool = True
    """Iterate on the MILP; if false, on the LP."""
    update_prices: bool = False
    """Treat the price as data and update it too, which finds a price taker's fixed point."""


@dataclass(frozen=True)
class Point:
    """What a linear model takes as data. Flows matter to tailwaters and to the head loss of units."""

    volume: dict[str, Array]
    flow: dict[Key, Array]
    price: Array

    def towards(self, other: "Point", factor: float) -> "Point":
        """v ← v + α·(v' - v): equation (8)."""

        def blend(old: dict[Any, Array], new: dict[Any, Array]) -> dict[Any, Array]:
            return {key: np.maximum(old[key] + factor * (new[key] - old[key]), 0) for key in old}

        return Point(
            blend(self.volume, other.volume),
            blend(self.flow, other.flow),
            self.price + factor * (other.price - self.price),
        )


class Damping:
    """The relaxation factors. Without given ones, the factor halves whenever the iteration turns back or grows."""

    def __init__(self, given: float | tuple[float, ...] | None) -> None:
        self.given = None if given is None else list(np.atleast_1d(given))
        self.factor, self.reversals = 1.0, 0
        self._last: Array | None = None

    def next(self, mismatch: Array) -> float:
        if self.given is not None:
            self.factor = float(self.given.pop(0) if len(self.given) > 1 else self.given[0])
        elif self._last is not None:
            size, before = np.linalg.norm(mismatch), np.linalg.norm(self._last)
            # A cycle of several schedules never turns straight back, but neither does it shrink.
            turned = size > before or (mismatch @ self._last < 0 and size > 0.5 * before)
            self.reversals += bool(turned)
            self.factor = max(self.factor / 2, _LEAST_FACTOR) if turned else min(self.factor * 1.3, 1.0)
        self._last = mismatch
        return self.factor


class Iteration:
    """One model, built once, and the point at which its coefficients are taken."""

    def __init__(self, run: Run, session: Session, options: IterativeOptions) -> None:
        case = self.case = run.case
        self.run, self.session, self.options = run, session, options
        self.moves_prices = hasattr(getattr(session.river, "market", None), "price")
        self.damping = Damping(options.relaxation)
        ones = np.ones(case.horizon.periods)
        flow = {Key("reservoir", name): 0 * ones for name in case.reservoirs}
        flow |= {key: machine.flow_ceiling * ones * machine.generates for key, machine in case.machines.items()}
        price = np.array([pyo.value(p) for p in session.river.market.price.values()]) if self.moves_prices else 0 * ones
        self.point = Point({name: r.volume_initial * ones for name, r in case.reservoirs.items()}, flow, price)
        self.flow_sensitive = [
            key for key, m in case.machines.items() if tailrace(case, m) or (m.head_loss and (m.units or m.law.knots))
        ]
        self.has_feedback = bool(
            self.moves_prices or self.flow_sensitive or run.extend or session.river is not session.model
            or any_head_matters(case)
        )  # fmt: skip
        self.last: Solution | None = None
        self.holds_decisions = self.failed = False

    def move_to(self, point: Point) -> None:
        # A factor above 1 can overshoot a reservoir's limits.
        volume = {name: np.clip(point.volume[name], *volume_span(r)) for name, r in self.case.reservoirs.items()}
        self.point = point = replace(point, volume=volume)
        if self.moves_prices:
            self.session.river.market.price.store_values(dict(enumerate(point.price.tolist())))
        idle = {name: dict.fromkeys(plant.units, 0 * point.price) for name, plant in self.case.plants.items()}
        self.session.set_reference(self.run.river.gross_heads(point.volume, point.flow), point.flow, idle)

    def reached(self, replayed: Replay) -> Point:
        return Point(
            replayed.volume, replayed.flow, trade_of(replayed).price if self.moves_prices else self.point.price
        )

    def _volume_scale(self, name: str) -> Array:
        return np.maximum(
            self.point.volume[name], max(_EMPTY * volume_span(self.case.reservoirs[name])[1], _LITTLE_WATER)
        )

    def mismatch(self, reached: Point, replayed: Replay) -> Array:
        """Relative differences; the error of equation (9) is the largest in size."""
        point = self.point
        parts = [(reached.volume[name] - point.volume[name]) / self._volume_scale(name) for name in point.volume]
        parts.append((reached.price - point.price) / max(np.abs(point.price).mean(), 1e-9))
        heads = self.run.river.gross_heads(point.volume, point.flow)
        for key in self.flow_sensitive:
            assumed = self.case.machines[key].net_head(heads[key], point.flow[key])
            parts.append(np.nan_to_num((replayed.head[key] - assumed) / np.maximum(np.abs(assumed), 1e-9)))
        return np.concatenate(parts) * self.has_feedback

    def solve(self) -> Solution:
        """The model at the present point, started from the last solution."""
        session, run, gap = self.session, self.run, self.run.gap(DEFAULT_GAP)
        problem = session.problem if self.options.discrete else session.problem.relaxed()
        start = None if self.last is None else self.last.x
        kept = None
        # Held decisions let the heads settle, where new ones keep unsettling them or use up the time.
        self.holds_decisions = (
            self.damping.reversals >= _REVERSALS_BEFORE_HOLDING or run.clock.patience_left < run.clock.elapsed
        )
        if start is not None and problem.integer.any():
            kept = session.solve_linear(self._committed_as(start), run.clock.share(0.25), gap / 10, start)
            start = start if kept.x is None else kept.x
        if kept and kept.x is not None and self.holds_decisions:
            found = kept
        else:
            found = session.solve_linear(problem, run.clock.share(0.25 if self.has_feedback else 1), gap, start)
            # Switching between equally good commitments would never settle.
            if kept and kept.x is not None and not found.objective > kept.objective + gap * abs(kept.objective):
                found = kept
        found = keeping_water(session, found, relaxed=not self.options.discrete, flows_too=not self.has_feedback)
        # Without prices to rank the periods, many schedules are equally good.
        unranked = self.case.demand or not self.case.market or session.river is not session.model
        has_ties = start is not None and unranked
        if found.x is not None and (self.damping.reversals or has_ties) and not session.external:
            found = self._nearest_as_good(found, self.tie_gap)
        self.last, self.failed = found if found.x is not None else self.last, found.x is None
        return found

    @property
    def tie_gap(self) -> float:
        """What counts as equally good. It widens if the iteration goes on turning back with its decisions held."""
        gap, late_turns = self.run.gap(DEFAULT_GAP), max(self.damping.reversals - _REVERSALS_BEFORE_HOLDING, 0)
        return max(gap, min(gap * 2**late_turns, _WIDEST_TIE)) if self.damping.reversals else 1e-9

    def _committed_as(self, x: Array) -> Problem:
        """The binaries that only order a curve's segments stay free, to follow the heads."""
        problem = self.session.problem
        return problem.held(x, ~self.session.columns("passed")) if self.options.discrete else problem.relaxed()

    def _nearest_as_good(self, found: Solution, gap: float) -> Solution:
        """Among schedules within the gap, the one nearest to the present point.

        The consistent schedule often lies between two vertices, and a simplex solver returns only vertices.
        """
        assert found.x is not None
        session, problem = self.session, self._committed_as(found.x)
        column = {id(variable): j for j, variable in enumerate(session.reading.variables)}
        tracked: list[tuple[pyo.Var, Array, Array | float]] = [
            (session.river.reservoir[name].volume, v, self._volume_scale(name)) for name, v in self.point.volume.items()
        ]
        tracked += [
            (asset_block(session.river, key).flow, self.point.flow[key], 100 * max(machine.flow_ceiling, 1))
            for key, machine in self.case.machines.items()
        ]
        columns = [column[id(entry)] for variable, _, _ in tracked for entry in variable.values()]
        target = np.concatenate([values for _, values, _ in tracked])
        weights = np.concatenate([1 / scale + 0 * values for _, values, scale in tracked])
        count, width = len(columns), len(problem.cost)
        picks = Matrix((np.ones(count), (np.arange(count), columns)), shape=(count, width))
        nearest = replace(problem.at_least(found.objective - gap * abs(found.objective)), cost=0 * problem.cost)
        rows = len(nearest.row_lower)
        nearest = nearest.with_rows(picks, target, target)
        soft = np.arange(rows + count) >= rows
        nearest, owners = nearest.elastic(soft, np.append(np.zeros(rows), weights / np.median(weights)))
        closest = session.highs.solve(nearest, self.run.clock.share(0.25), 0.1, np.append(found.x, 0 * owners))
        if closest.x is None:
            return found
        return replace(found, x=closest.x[:width], objective=problem.objective(problem.at(closest.x[:width])))


def iterate(run: Run, session: Session, options: IterativeOptions, own_model: bool = True) -> Attempt:
    """Repeat until the largest error is within the tolerance. Unless `own_model`, the model is a user's."""
    session.require_linear("iterative")
    iteration = Iteration(run, session, options)
    history: list[dict[str, float]] = []
    best: tuple[Attempt, Solution] | None = None
    converged, previous = False, None
    with run.progress_bar("iterative") as progress:
        for number in range(1, options.max_iterations + 1):
            solution = iteration.solve()
            attempt = session.capture(solution)
            if attempt.replayed is None:
                if previous is None or solution.status != "infeasible":
                    break
                iteration.move_to(previous.towards(iteration.point, 0.5))  # those heads went too far
                continue
            reached = iteration.reached(attempt.replayed)
            mismatch = iteration.mismatch(reached, attempt.replayed)
            error, factor = float(np.abs(mismatch).max()), iteration.damping.next(mismatch)
            history.append(
                {"iteration": number, "error": error, "factor": factor, "objective": attempt.objective or 0.0,
                 "profit": attempt.profit, "violations": len(attempt.violations)}
            )  # fmt: skip
            progress.set_postfix_str(f"error {error:.3%}, profit {attempt.profit:,.2f}", refresh=False)
            progress.update()
            converged = error <= options.tolerance
            merit = attempt.profit if own_model else solution.objective
            if (
                converged
                or best is None
                or (attempt.usable, merit) > (best[0].usable, best[0].profit if own_model else best[1].objective)
            ):
                best = attempt, solution
            # Someone else's model cannot be landed on the exact physics, so it iterates its violations away.
            if (converged and (own_model or attempt.usable or error < 1e-10)) or not run.clock.patience_left:
                break
            previous = iteration.point
            iteration.move_to(previous.towards(reached, factor))
    if best is None:
        return attempt
    attempt, solution = best
    assert solution.x is not None
    session.reading.load(solution.x)
    converged = converged or min(row["error"] for row in history) <= options.tolerance
    attempt = replace(
        attempt, status="converged" if converged else "not_converged", iterations=len(history), history=tuple(history)
    )
    attempt = attempt.noting(*_notes(iteration, converged, history[-1]["error"]))
    needs_landing = own_model and (attempt.violations or (has_edges(run.case) and not is_linear(run.case)))
    return land(run, attempt, session) if needs_landing else attempt


def _notes(iteration: Iteration, converged: bool, error: float) -> list[str]:
    options, discrete = (iteration.options, iteration.options.discrete and iteration.session.problem.integer.any())
    notes = [
        note
        for note in approximations(iteration.case, not options.discrete)
        if not (iteration.moves_prices and "price" in note)
    ]
    if not converged:
        clock = iteration.run.clock
        cause = "max_iterations was reached" if clock.patience_left else clock.ending
        cause = "a later model had no solution" if iteration.failed and clock.patience_left else cause
        notes.append(f"The error was still {error:.3%} when {cause}; this is the best schedule met on the way.")
    if discrete and iteration.holds_decisions:
        notes.append("Discrete decisions were held in the last iterations, to let the heads settle.")
    if converged and iteration.tie_gap > iteration.run.gap(DEFAULT_GAP):
        notes.append(f"To settle, it took a schedule within {iteration.tie_gap:.2%} of the best at its own heads.")
    if iteration.moves_prices:
        notes.append("This is a price taker's fixed point; a producer who plans with the price response earns more.")
    return [*notes, HELD_DUALS] if discrete else notes


def iterative(run: Run, options: IterativeOptions) -> Attempt:
    refuse_ipopt("iterative", options)
    if options.relaxation == ():
        raise HydroError("iterative: option relaxation: needs at least one factor")
    formulation = MILP if options.discrete else LP
    if options.update_prices:
        if not (run.case.market and run.case.market.responds):
            raise HydroError("iterative: update_prices needs a market with price_slope or a supply curve")
        formulation = replace(formulation, market=frozen_price)
    return iterate(run, Session.of(run, formulation, options.solver_options), options)
