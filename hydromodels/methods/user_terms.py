"""A user's profit terms and constraints, judged by the replay like the package's own."""

from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions

from hydromodels.formulations import asset_block
from hydromodels.methods.run import Attempt
from hydromodels.results.replay import TOLERANCE, Replay
from hydromodels.results.violations import Violation
from hydromodels.solvers.problem import Status


def judged(river: pyo.Block, status: Status, replayed: Replay) -> Attempt:
    """A replay with the user's terms and constraints, at replayed power and heads instead of the model's."""
    theirs = [c for c in river.component_objects(pyo.Constraint, active=True) if c not in river.own_constraints]
    exact = _replayed_values(river, replayed) if theirs or len(river.added_profit) else {}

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
    return Attempt(status, replayed, added_profit=added, added_violations=tuple(broken), model=river.model())


def _replayed_values(river: pyo.Block, replayed: Replay) -> dict[int, float]:
    """By the id of the model's component."""
    series = []
    for key in replayed.case.machines:
        block = asset_block(river, key)
        series += [(getattr(block, name), getattr(replayed, name)[key]) for name in ("power", "head", "gross_head")]
    for name, powers in replayed.unit_power.items():
        series += [(river.plant[name].unit[unit].power, power) for unit, power in powers.items()]
    return {id(component[t]): value for component, values in series for t, value in enumerate(values.tolist())}
