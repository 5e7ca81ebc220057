"""What the water left at the end is worth: Ψ in Mariano et al. (head-sensitive), equation (1)."""

from typing import Any

import pyomo.environ as pyo

from hydromodels.algebra.reservoir import flow_along
from hydromodels.arrays import Quantity
from hydromodels.case.assets import Reservoir
from hydromodels.case.hydraulics import Route
from hydromodels.case.schema import Case
from hydromodels.physics.curves import Table


def add_end_value(river: pyo.Block, case: Case, routes: list[Route]) -> Quantity:
    """Add water values, cuts and soft targets, and return their worth."""
    valued = {name for name, reservoir in case.reservoirs.items() if reservoir.water_value}
    left = {name: _water_left(river, case, name, routes) for name in valued.union(*(cut.slopes for cut in case.cuts))}
    worth = []
    for name, reservoir in case.reservoirs.items():
        if reservoir.water_value:
            worth.append(_add_water_value(river.reservoir[name], reservoir.water_value, left[name]))
        if reservoir.target_penalty is not None:
            worth.append(
                -reservoir.target_penalty * _add_target(river.reservoir[name], reservoir, river.periods.last())
            )
    if case.cuts:
        river.future_value = pyo.Var(initialize=0)
        river.cut = pyo.Constraint(range(len(case.cuts)), rule=lambda b, k: b.future_value <= case.cuts[k].value(left))
        worth.append(river.future_value)
    return sum(worth)


def _water_left(river: pyo.Block, case: Case, name: str, routes: list[Route]) -> Quantity:
    """The last volume, and the water still on its way there [hm³]."""
    left = river.reservoir[name].volume[river.periods.last()]
    for route in routes:
        if route.target == name:
            delay, flow = route.delay(case), flow_along(river, route)
            left += delay.earlier_late + sum(hm3 * flow[t] for t, hm3 in enumerate(delay.late.tolist()) if hm3)
    return left


def _add_water_value(block: pyo.Block, table: Table, left: Quantity) -> Quantity:
    """Ψ ≤ each line of the concave table. Ψ: `end_value`."""
    if len(table) == 2:
        return table(left)
    block.end_value = pyo.Var(initialize=0)

    @block.Constraint(range(len(table) - 1))
    def below_the_table(b: Any, k: int) -> Any:
        return b.end_value <= Table(table[k : k + 2])(left)

    return block.end_value


def _add_target(block: pyo.Block, reservoir: Reservoir, last: int) -> Quantity:
    """v[last] = target + above - below. Returns the distance from the target [hm³]."""
    block.above_target = pyo.Var(bounds=(0, None), initialize=0)
    block.below_target = pyo.Var(bounds=(0, None), initialize=0)
    target = reservoir.volume_target
    block.off_target = pyo.Constraint(expr=block.volume[last] == target + block.above_target - block.below_target)
    return block.above_target + block.below_target
