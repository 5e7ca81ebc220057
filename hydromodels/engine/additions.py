"""What a user has added to a river's model, judged by the replay like the package's own limits and money."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables, replace_expressions

from hydromodels.arrays import Array
from hydromodels.case.hydraulics import head_span
from hydromodels.case.schema import Key
from hydromodels.engine.run import Attempt
from hydromodels.errors import HydroError
from hydromodels.formulations import asset_block
from hydromodels.judge.replay import TOLERANCE, Replay
from hydromodels.judge.violations import Violation, find_violations
from hydromodels.solvers.problem import Status
from hydromodels.solvers.reading import the_objective


class Additions:
    """The user's constraints, profit terms, objective and limits on variables, as they stand when this is made."""

    def __init__(self, river: pyo.Block) -> None:
        self.river = river
        for entry, expression in river.own_expressions:
            if entry.expr is not expression and entry is not river.profit:
                raise HydroError(f"{entry.name} was assigned, which the replay cannot follow: add a constraint instead")

    def _constraints(self, block: pyo.Block) -> list[Any]:
        theirs = (
            c for c in block.component_objects(pyo.Constraint, active=True) if c not in self.river.own_constraints
        )
        return [entry for component in theirs for entry in component.values() if entry.active]

    @cached_property
    def maximises_profit(self) -> bool:
        """Whether the objective is the profit as the replay counts it. No other says anything of that."""
        objective, river = the_objective(self.river.model()), self.river
        is_profit = objective.expr is river.profit and river.profit.expr is river.stated_profit[0]
        return is_profit and objective.sense == pyo.maximize

    @cached_property
    def _expressions(self) -> list[Any]:
        model = self.river.model()
        objectives = [] if self.maximises_profit else [the_objective(model)]
        return [entry.expr for entry in (*self._constraints(model), *self.river.added_profit.values(), *objectives)]

    @cached_property
    def read_assumed_heads(self) -> bool:
        """Whether they use a head that the model takes as data, though it truly moves with levels or flow."""
        assumed = set()
        for key, machine in self.river.case.machines.items():
            block, (low, high) = asset_block(self.river, key), head_span(self.river.case, machine)
            assumed |= {id(block.gross_head), id(block.head)} if low < high else set()
            assumed |= {id(block.head)} if machine.head_loss else set()
        used = (parameter for expression in self._expressions for parameter in identify_mutable_parameters(expression))
        return any(id(parameter.parent_component()) in assumed for parameter in used)

    @cached_property
    def _variables(self) -> list[Any]:
        return list({id(v): v for expression in self._expressions for v in identify_variables(expression)}.values())

    @cached_property
    def _their_variables(self) -> list[Any]:
        return [v for v in self._variables if v.parent_component() not in self.river.own_variables]

    def concern(self, variable: pyo.Var, most: float) -> bool:
        """Whether they bear on a variable that was built to run from zero to `most`."""
        used = any(v.parent_component() is variable for v in self._variables)
        return used or any(v.fixed or v.bounds != (0, most) for v in variable.values())

    def judged(self, status: Status, replayed: Replay) -> Attempt:
        """A replay with the user's terms and limits, at replayed values instead of the model's."""
        river, constraints = self.river, self._constraints(self.river)
        if river.shortcuts and not constraints and not len(river.added_profit):
            return Attempt(status, replayed, model=river.model())
        series = list(_replayed_series(river, replayed))
        exact = {id(part[t]): value for _, part, values in series for t, value in enumerate(values.tolist())}

        def value(expression: Any) -> float:
            return float(pyo.value(replace_expressions(expression, exact)))

        broken = []
        for constraint in constraints:
            sides = [value(side) for side in constraint.expr.args if side is not None]
            gaps = [left - right for left, right in pairwise(sides)]
            amount = abs(gaps[0]) if constraint.equality and len(gaps) == 1 else max(gaps)
            if not amount <= TOLERANCE * max(1, min(map(abs, sides)) / 100):
                broken.append(self._violation(constraint, amount))
        broken += self._outside_limits(series, replayed)
        added = {name: value(term.expr) for name, term in river.added_profit.items()}
        return Attempt(status, replayed, added_profit=added, added_violations=tuple(broken), model=river.model())

    def _violation(self, entry: Any, amount: float, what: str = "") -> Violation:
        name, index = entry.parent_component().name, entry.index()
        period = index if index in self.river.periods else None
        limit = what + (name if period is not None else entry.name)
        return Violation(asset=name, kind="constraint", period=period, limit=limit, amount=float(amount))

    def _outside_limits(self, series: list[tuple[Key, Any, Array]], replayed: Replay) -> Iterator[Violation]:
        """Variables that end outside their bounds, fixed values or domain, unless the case's own limits say so."""
        entries: list[tuple[Key | None, Any, float]] = [
            (key, part[t], value)
            for key, part, values in series
            if part.ctype is pyo.Var
            for t, value in enumerate(values.tolist())
        ]
        entries += [(None, entry, entry.value) for entry in self._their_variables if entry.value is not None]
        known = None
        for key, entry, value in entries:
            low, high = (entry.value, entry.value) if entry.fixed else entry.bounds
            excess = max(0 if low is None else low - value, 0 if high is None else value - high)
            excess = max(excess, abs(value - round(value))) if entry.is_integer() else excess
            if excess > TOLERANCE:
                known = known or {(Key(v["kind"], v["asset"]), v["period"]) for v in find_violations(replayed)}
                if (key, entry.index()) not in known:
                    yield self._violation(entry, excess, "on the values of ")


def _replayed_series(river: pyo.Block, replayed: Replay) -> Iterator[tuple[Key, Any, Array]]:
    """Each documented part of the model, with its asset and the values that the replay gives it."""
    for name, block in river.reservoir.items():
        key = Key("reservoir", name)
        yield from ((key, block.volume, replayed.volume[name]), (key, block.spill, replayed.flow[key]))
    for key, machine in replayed.case.machines.items():
        block = asset_block(river, key)
        for name in ("flow", "power", "head", "gross_head"):
            yield key, getattr(block, name), getattr(replayed, name)[key]
        if block.on.ctype is pyo.Var:
            on = _state(block.on, replayed.on[key]) if not machine.commitment else 1.0 * replayed.on[key]
            change = np.diff(on, prepend=machine.commitment.on_before if machine.commitment else 0)
            yield from (
                (key, block.on, on),
                (key, block.start, 1.0 * (change > 0)),
                (key, block.stop, 1.0 * (change < 0)),
            )
        for name in machine.units:
            unit, flow = block.unit[name], replayed.unit_flow[key.name][name]
            yield from ((key, unit.flow, flow), (key, unit.power, replayed.unit_power[key.name][name]))
            yield key, unit.on, _state(unit.on, flow > TOLERANCE)


def _state(on: pyo.Var, running: Array) -> Array:
    """Where no rule of the case reads it, `on` is 1 if water flows, and also if the model says so at no flow."""
    return 1.0 * (running | (np.array([entry.value for entry in on.values()]) > 1 - TOLERANCE))
