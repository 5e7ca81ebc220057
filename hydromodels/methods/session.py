"""A model with its arrays and its solver, and the way from a solution to a replayed attempt."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions

from hydromodels.blocks.limits import fill_full_flow
from hydromodels.blocks.machine import set_machine_reference
from hydromodels.blocks.piecewise import fill_choice, fill_segments
from hydromodels.case.schema import Key
from hydromodels.errors import HydroError
from hydromodels.formulations import Formulation, asset_block, build_model
from hydromodels.methods.run import Attempt, Run
from hydromodels.physics.data import Array
from hydromodels.results.money import end_worth, trade_of
from hydromodels.results.replay import TOLERANCE, Replay, Schedule
from hydromodels.results.violations import Violation
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.external import solve_externally
from hydromodels.solvers.highs import Highs
from hydromodels.solvers.problem import Problem, Solution, Status
from hydromodels.solvers.reading import read_model, unread_kinds
from hydromodels.solvers.slp import duals_at

BUILT_IN = (None, "highs", "ipopt", "cyipopt")


def _values(variable: pyo.Var) -> Array:
    return np.array([entry.value for entry in variable.values()], float)


def _store(variable: pyo.Var, values: Array) -> None:
    for entry, value in zip(variable.values(), np.asarray(values, float).tolist(), strict=True):
        if not entry.fixed:
            entry.set_value(value, skip_validation=True)


class Session:
    """`river` is the model itself, or the block of a user's model that holds the river.

    `any_components` lets in what only other solvers take, such as SOS constraints.
    """

    def __init__(
        self, run: Run, river: pyo.Block, highs_options: Mapping[str, Any] | None = None, any_components: bool = False
    ) -> None:
        self.run, self.case, self.river, self.model = run, run.case, river, river.model()
        self.external = None if run.options.solver in BUILT_IN else run.options.solver
        self._unread = unread_kinds(self.model)
        if self._unread and not (self.external or any_components):
            raise HydroError(f"the built-in solvers cannot take a {self._unread[0]}: transform it, or name a solver")
        self.highs_options = None if self.external else highs_options
        self.highs = Highs(self.highs_options)
        # Solvers see the objective less the worth of the water already stored. That constant can dwarf
        # all that a schedule changes, and would make every relative gap and tolerance far too loose.
        stored = {name: np.array(reservoir.volume_initial) for name, reservoir in run.case.reservoirs.items()}
        worth = end_worth(run.case, stored, {name: 0 * volume for name, volume in stored.items()})[0]
        self.baseline = float(worth) if river is self.model else 0.0
        self.reread()

    @classmethod
    def of(
        cls,
        run: Run,
        formulation: Formulation,
        highs_options: Mapping[str, Any] | None = None,
        any_components: bool = False,
    ) -> "Session":
        return cls(run, build_model(run.case, formulation, run.extend), highs_options, any_components)

    def reread(self) -> None:
        """Take up new parameter values."""
        reading = read_model(self.model)
        self.reading = replace(reading, problem=replace(reading.problem, offset=reading.problem.offset - self.baseline))

    @property
    def problem(self) -> Problem:
        return self.reading.problem

    def require_linear(self, method: str) -> None:
        if not self.problem.is_linear:
            rows = np.flatnonzero(self.problem.nonlinear_rows)
            where = f"the constraint {self.reading.constraints[rows[0]].name}" if rows.size else "a profit term"
            raise HydroError(f"{method} needs a linear model, but {where} is nonlinear: use auto, nlp or slp")

    def solve_linear(self, problem: Problem, clock: Clock, gap: float, start: Array | None = None) -> Solution:
        return (
            self.solve_externally(problem, clock, gap)
            if self.external
            else self.highs.solve(problem, clock, gap, start)
        )

    def solve_externally(self, problem: Problem, clock: Clock, gap: float) -> Solution:
        """Run the named solver on the model, with integers held or relaxed as they are in `problem`."""
        assert self.external
        with self._integers_as_in(problem):
            found = solve_externally(
                self.model, self.reading, self.external, self.run.options.solver_options or {}, clock, gap
            )
        return (
            found if found.x is None or self._unread else replace(found, duals=duals_at(problem.held(found.x), found.x))
        )

    @contextmanager
    def _integers_as_in(self, problem: Problem) -> Iterator[None]:
        changed = [(j, self.reading.variables[j]) for j in np.flatnonzero(self.problem.integer & ~problem.integer)]
        before = [(variable.domain, variable.lower, variable.upper) for _, variable in changed]
        for j, variable in changed:
            variable.domain, variable.bounds = pyo.Reals, (float(problem.lower[j]), float(problem.upper[j]))
        try:
            yield
        finally:
            for (_, variable), (domain, *bounds) in zip(changed, before, strict=True):
                variable.domain, variable.bounds = domain, tuple(bounds)

    def schedule(self, integral: bool) -> Schedule:
        """The decisions that the model's variables hold. A relaxed commitment is no decision."""
        river, case = self.river, self.case
        flow = {Key("reservoir", name): _values(block.spill) for name, block in river.reservoir.items()}
        flow |= {key: _values(asset_block(river, key).flow) for key in case.machines}
        committed = [key for key, machine in case.machines.items() if machine.commitment and integral]
        powerhouses = [name for name, plant in case.plants.items() if plant.units and integral]
        return Schedule(
            flow,
            on={key: _values(asset_block(river, key).on) > 0.5 for key in committed},
            unit_flow={name: {u: _values(b.flow) for u, b in river.plant[name].unit.items()} for name in powerhouses},
            delivered=_values(river.contract.delivered) if case.contract and case.market else None,
        )

    def capture(self, solution: Solution) -> Attempt:
        """Load a solution into the model and replay it."""
        problem, river = self.problem, self.river
        size = {
            "variables": len(problem.lower),
            "constraints": len(problem.row_lower),
            "integers": int(problem.integer.sum()),
        }
        if solution.x is None:
            return Attempt(solution.status, iterations=solution.iterations, size=size).noting(solution.message)
        self.reading.load(solution.x)
        replayed = Replay(self.run.river, self.schedule(integral=river.formulation.commitment is pyo.Binary))
        values = problem.at(solution.x).values
        return replace(
            self.judged(solution.status, replayed),
            objective=self.reading.sign * (solution.objective + self.baseline),
            model_power={
                key: self.reading.evaluate(asset_block(river, key).power.values(), values) for key in self.case.machines
            },
            water_values={} if solution.duals is None else self._water_values(solution.duals),
            iterations=solution.iterations,
            size=size,
        ).noting(solution.message)

    def _water_values(self, duals: Array) -> dict[str, Array]:
        """What one more hm³ in each period would add to the profit."""
        by_row = dict(zip(map(id, self.reading.constraints), duals.tolist(), strict=False))
        return {
            name: np.array([by_row.get(id(row), np.nan) for row in block.water_balance.values()]) + 0.0
            for name, block in self.river.reservoir.items()
        }

    def judged(self, status: Status, replayed: Replay) -> Attempt:
        """A replay with the user's terms and constraints, at replayed power and heads instead of the model's."""
        river = self.river
        theirs = [c for c in river.component_objects(pyo.Constraint, active=True) if c not in river.own_constraints]
        exact = self._replayed_values(replayed) if theirs or len(river.added_profit) else {}

        def value(expression: Any) -> float:
            return float(pyo.value(replace_expressions(expression, exact)))

        broken = []
        for constraint in (entry for component in theirs for entry in component.values() if entry.active):
            sides = [value(side) for side in constraint.expr.args]
            gaps = [left - right for left, right in pairwise(sides)]
            amount = abs(gaps[0]) if constraint.equality and len(gaps) == 1 else max(gaps)
            if amount > TOLERANCE * max(1, min(map(abs, sides)) / 100):
                name, index = constraint.parent_component().name, constraint.index()
                period = index if index in river.periods else None
                limit = name if period is not None else constraint.name
                broken.append(Violation(asset=name, kind="constraint", period=period, limit=limit, amount=amount))
        added = {name: value(term.expr) for name, term in river.added_profit.items()}
        return Attempt(status, replayed, added_profit=added, added_violations=tuple(broken), model=self.model)

    def _replayed_values(self, replayed: Replay) -> dict[int, float]:
        """By the id of the model's component."""
        series = []
        for key in self.case.machines:
            block = asset_block(self.river, key)
            series += [(getattr(block, name), getattr(replayed, name)[key]) for name in ("power", "head", "gross_head")]
        for name, powers in replayed.unit_power.items():
            series += [(self.river.plant[name].unit[unit].power, power) for unit, power in powers.items()]
        return {id(component[t]): value for component, values in series for t, value in enumerate(values.tolist())}

    def adopt(self, other: pyo.Block) -> Array:
        """Start from the values that another formulation of the same case holds."""
        for source in other.component_objects(pyo.Var):
            target = self.model.find_component(source)
            if target is not None and target.ctype is pyo.Var:
                for index, entry in source.items():
                    if index in target and not target[index].fixed:
                        target[index].set_value(entry.value, skip_validation=True)
        return self.complete()

    def adopt_replay(self, replayed: Replay) -> Array:
        """Start from a replayed schedule."""
        for name, block in self.river.reservoir.items():
            _store(block.volume, replayed.volume[name])
            _store(block.spill, replayed.flow[Key("reservoir", name)])
        for key in self.case.machines:
            block = asset_block(self.river, key)
            _store(block.flow, replayed.flow[key])
            if block.on.ctype is pyo.Var:
                _store(block.on, replayed.on[key])
        for name, flows in replayed.unit_flow.items():
            for unit, flow in flows.items():
                _store(self.river.plant[name].unit[unit].flow, flow)
                _store(self.river.plant[name].unit[unit].on, flow > 0)
        if self.case.market and self.case.market.responds:
            _store(self.river.market.sold, trade_of(replayed).sold)
        self.complete()
        for key in self.case.machines:
            fill_full_flow(asset_block(self.river, key))
        return self.reading.values()

    def complete(self) -> Array:
        """Set the variables whose meaning differs between formulations from those that they share."""
        for block in self.river.block_data_objects():
            if hasattr(block, "segmented"):
                fill_segments(block)
        market = self.case.market
        if market and not market.stepped and hasattr(self.river.market, "chosen"):
            fill_choice(self.river.market, self.river.market.sold)
        return self.reading.values()

    def set_reference(
        self, heads: Mapping[Key, Array], flow: Mapping[Key, Array], unit_flow: Mapping[str, dict[str, Array]]
    ) -> None:
        """Move fixed heads and expansions to another operating point. The model is not rebuilt."""
        for key, machine in self.case.machines.items():
            set_machine_reference(
                asset_block(self.river, key), machine, heads[key], flow[key], unit_flow.get(key.name, {})
            )
        self.reread()
