"""A model with its arrays and its solver, and the way from a solution to a replayed attempt."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hydromodels.algebra.machine import set_machine_reference
from hydromodels.algebra.power import exact_power
from hydromodels.arrays import Array
from hydromodels.case.hydraulics import is_linear
from hydromodels.case.schema import Key
from hydromodels.engine.additions import Additions
from hydromodels.engine.run import Attempt, Run
from hydromodels.errors import HydroError
from hydromodels.formulations import Formulation, asset_block, build_model
from hydromodels.judge.money import end_worth
from hydromodels.judge.replay import TOLERANCE, Replay, Schedule
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.external import solve_externally
from hydromodels.solvers.highs import Highs
from hydromodels.solvers.problem import Problem, Solution
from hydromodels.solvers.reading import read_model, unread_kinds
from hydromodels.solvers.slp import duals_at

IPOPT_NAMES = ("ipopt", "cyipopt")
BUILT_IN = (None, "highs", *IPOPT_NAMES)


def _values(variable: pyo.Var) -> Array:
    return np.array([entry.value for entry in variable.values()], float)


class Session:
    """`river` is the model itself, or the block of a user's model that holds the river.

    `any_components` lets in what only other solvers take, such as SOS constraints.
    """

    def __init__(
        self, run: Run, river: pyo.Block, highs_options: Mapping[str, Any] | None = None, any_components: bool = False
    ) -> None:
        self.run, self.case, self.river, self.model = run, run.case, river, river.model()
        self.external = None if run.options.solver in BUILT_IN else run.options.solver
        unread = unread_kinds(self.model)
        self.has_unread_parts = bool(unread)
        if unread and not (self.external or any_components):
            raise HydroError(f"the built-in solvers cannot take a {unread[0]}: transform it, or name a solver")
        self.additions = Additions(river)
        self.highs_options = None if self.external else highs_options
        self.highs = Highs(self.highs_options)
        # Solvers see the objective less the worth of the water already stored. That constant can dwarf
        # all that a schedule changes, and would make every relative gap and tolerance far too loose.
        stored = {name: np.array(reservoir.volume_initial) for name, reservoir in run.case.reservoirs.items()}
        worth = end_worth(run.case, stored, {name: 0 * volume for name, volume in stored.items()})[0]
        self.baseline = float(worth) if self.additions.maximises_profit else 0.0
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

    def columns(self, name: str) -> Array:
        """Which variables are the river's own of this name. A user's may have the same."""
        own = [id(component) for component in self.river.own_variables if component.local_name == name]
        return np.isin(self.reading.owners, own)

    @property
    def is_exact(self) -> bool:
        """Whether the model is the true problem, or that with its discrete decisions relaxed."""
        if self.river.formulation.power is exact_power:
            return True
        return is_linear(self.case) and not self.additions.read_assumed_heads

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
            found
            if found.x is None or self.has_unread_parts
            else replace(found, duals=duals_at(problem.held(found.x), found.x))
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

    @cached_property
    def _steered(self) -> tuple[list[Key], list[str]]:
        """The machines whose `on` the user has a say in, and the plants whose units."""
        if self.river.shortcuts:
            return [], []
        concern, machines, plants = self.additions.concern, [], []
        for key, machine in self.case.machines.items():
            block = asset_block(self.river, key)
            machines += [key] if machine.commitment and concern(block.on, 1) else []
            units = [(block.unit[name], unit.flow_span[1]) for name, unit in machine.units.items()]
            plants += [key.name] if any(concern(u.on, 1) or concern(u.flow, most) for u, most in units) else []
        return machines, plants

    def schedule(self, integral: bool) -> Schedule:
        """The decisions that the model's variables hold.

        A relaxed commitment is no decision, so the replay settles it, unless the user has had a say in it.
        """
        river, case = self.river, self.case
        flow = {Key("reservoir", name): _values(block.spill) for name, block in river.reservoir.items()}
        flow |= {key: _values(asset_block(river, key).flow) for key in case.machines}
        if integral:
            on = {key: _values(asset_block(river, key).on) > 0.5 for key, m in case.machines.items() if m.commitment}
            powerhouses = [name for name, plant in case.plants.items() if plant.units]
        else:
            steered, powerhouses = self._steered
            on = {key: (flow[key] > TOLERANCE) | (_values(asset_block(river, key).on) > 1 - 1e-6) for key in steered}
        return Schedule(
            flow,
            on,
            unit_flow={name: {u: _values(b.flow) for u, b in river.plant[name].unit.items()} for name in powerhouses},
            delivered=_values(river.contract.delivered) if case.contract and case.market else None,
        )

    def is_whole(self, x: Array) -> bool:
        """Whether every on/off variable is 0 or 1."""
        switches = x[self.columns("on")]
        return bool(np.allclose(switches, switches.round(), atol=1e-4))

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
        replayed = Replay(
            self.run.river, self.schedule(river.formulation.commitment is pyo.Binary and self.is_whole(solution.x))
        )
        values = problem.at(solution.x).values
        return replace(
            self.additions.judged(solution.status, replayed),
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

    def set_reference(
        self, heads: Mapping[Key, Array], flow: Mapping[Key, Array], unit_flow: Mapping[str, dict[str, Array]]
    ) -> None:
        """Move fixed heads and expansions to another operating point. The model is not rebuilt."""
        for key, machine in self.case.machines.items():
            set_machine_reference(
                asset_block(self.river, key), machine, heads[key], flow[key], unit_flow.get(key.name, {})
            )
        self.reread()
