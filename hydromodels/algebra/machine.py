"""Plants and pumps: a flow, its power, and the limits on both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from hydromodels.algebra import commitment, limits
from hydromodels.algebra.power import Heads, PowerCurve, move_reference
from hydromodels.algebra.variables import limited
from hydromodels.arrays import Array
from hydromodels.case.assets import Machine
from hydromodels.case.hydraulics import (
    commitment_of,
    flow_limit,
    has_idle_power,
    head_span,
    initial_head,
    law_span,
    net_head_span,
    outages,
    power_span,
)
from hydromodels.case.schema import Case
from hydromodels.errors import HydroError

_IDLE_MARGIN = 0.2  # of the largest power; see add_power_limits


@dataclass(frozen=True)
class MachineVariants:
    """The choices of a formulation that concern machines."""

    head: Callable[[pyo.Block, pyo.Block, Case, Machine], None]
    power: Callable[[pyo.Block, pyo.Set, PowerCurve, Heads], None]
    commitment: pyo.Set  # Binary, or UnitInterval to relax every discrete decision
    segments: int = 8  # of a curve that is not tabulated


def _always_on(block: pyo.Block, value: float, t: int) -> bool:
    if value != 1:
        raise HydroError(f"{block.name}.on is 1 without commitment: give commitment = {{}}, and fix the variable")
    return True


def add_flow(block: pyo.Block, periods: pyo.Set, case: Case, machine: Machine, domain: pyo.Set) -> None:
    """q_min ≤ q[t] ≤ q_max: Sampaio et al., equations (9) and (10). Without commitment, `on` is always 1."""
    ceiling = machine.flow_ceiling
    if machine.flow_limit:
        allowed = [flow_limit(machine, head) for head in head_span(case, machine)]
        ceiling = min(ceiling, max(*allowed, *machine.flow_min))
    low, high = machine.flow_min.array, np.minimum(machine.flow_max.array, ceiling)
    block.flow = limited(periods, machine.flow_min, high.tolist(), start=np.minimum((low + high) / 2, high).tolist())
    if commitment_of(case, machine):
        block.on = pyo.Var(periods, domain=domain, initialize=1)
    else:
        block.on = pyo.Param(periods, default=1, mutable=True, validate=_always_on)


def add_machine(
    block: pyo.Block, river: pyo.Block, case: Case, machine: Machine, variants: MachineVariants, may_waste: list[bool]
) -> None:
    """Everything about a machine but its flow, which the heads of other machines may already use."""
    periods, rules, span = river.periods, commitment_of(case, machine), power_span(case, machine)
    variants.head(block, river, case, machine)
    idle = 0.0 if block.head.ctype is pyo.Param else _IDLE_MARGIN
    capped = machine.power_max is not None and min(machine.power_max) < span[1]
    least_flow = max(machine.law.flow_span[0], min(rules.flow_min)) if rules else 0.0
    curve = PowerCurve(
        law=machine.law,
        gravity=case.gravity,
        head_loss=machine.head_loss if machine.generates else -machine.head_loss,
        generates=machine.generates,
        flows=(least_flow, machine.flow_ceiling),
        heads=head_span(case, machine),
        initial_head=initial_head(case, machine),
        committed=rules is not None,
        idles=has_idle_power(case, machine),
        may_waste=[
            wasteful or capped or (not machine.generates and rules is not None and rules.power_min[t] > 0)
            for t, wasteful in enumerate(may_waste)
        ],
        segments=variants.segments,
        domain=variants.commitment,
    )
    if machine.units:
        _add_units(block, periods, case, machine, variants, curve, idle)
    else:
        variants.power(block, periods, curve, Heads(block.gross_head, block.head))
        limits.add_curve_range(block, periods, machine.law, block.head, net_head_span(case, machine))
    limits.add_flow_limit(block, periods, case, machine)
    limits.add_ramp(block, periods, case.grid, machine)
    power_min = rules.power_min if rules else [0.0] * len(periods)
    limits.add_power_limits(block, periods, power_min, machine.power_max, span, idle)
    if rules:
        commitment.add_on_off(block, periods, rules, outages(machine))
        commitment.add_forbidden_zones(block, periods, rules, variants.commitment)
        commitment.add_starts_and_stops(block, periods, case.grid, rules)
        if rules.full_flow:
            limits.add_full_flow(block, periods, case, machine, variants.commitment)


def _add_units(
    plant: pyo.Block,
    periods: pyo.Set,
    case: Case,
    machine: Machine,
    variants: MachineVariants,
    plant_curve: PowerCurve,
    idle: float,
) -> None:
    """Q = Σ qⱼ and P = Σ pⱼ, each unit off or on its curve: Mariano et al. (bilateral market), (2) to (5)."""
    units, heads, count = machine.units, net_head_span(case, machine), len(periods)
    plant.unit = pyo.Block(list(units))
    for name, unit in units.items():
        block, span = plant.unit[name], law_span(unit, unit.flow_span[1], heads, case.gravity)
        capped = unit.power_max is not None and unit.power_max < span[1]
        block.flow = pyo.Var(periods, bounds=(0, unit.flow_span[1]), initialize=0)
        block.on = pyo.Var(periods, domain=variants.commitment, initialize=0)
        curve = replace(
            plant_curve,
            law=unit,
            head_loss=0.0,
            flows=unit.flow_span,
            heads=heads,
            initial_head=machine.net_head(plant_curve.initial_head, machine.flow_ceiling),
            committed=True,
            may_waste=[wasteful or capped for wasteful in plant_curve.may_waste],
        )
        variants.power(block, periods, curve, Heads(plant.head, plant.head))
        block.flows_only_when_on = pyo.Constraint(periods, rule=lambda b, t: b.flow[t] <= b.flow[t].ub * b.on[t])
        limits.add_curve_range(block, periods, unit, plant.head, heads)
        most = [unit.power_max] * count if unit.power_max and capped else None
        limits.add_power_limits(block, periods, [unit.power_min] * count, most, span, idle)

    blocks = list(plant.unit.values())
    plant.power = pyo.Expression(periods, rule=lambda _, t: sum(unit.power[t] for unit in blocks))
    plant.units_share_the_flow = pyo.Constraint(periods, rule=lambda b, t: b.flow[t] == sum(u.flow[t] for u in blocks))
    if plant_curve.committed:
        plant.some_unit_runs = pyo.Constraint(periods, rule=lambda b, t: b.on[t] <= sum(u.on[t] for u in blocks))
        plant.units_run_in_a_running_plant = pyo.Constraint(
            periods, list(units), rule=lambda b, t, name: b.unit[name].on[t] <= b.on[t]
        )


def order_twins(plant: pyo.Block, periods: pyo.Set, machine: Machine) -> None:
    """Like units start in order. That spares a search their permutations, while nothing tells them apart."""
    units = machine.units
    twins = {second: first for first, second in pairwise(units) if units[first] is units[second]}
    plant.twins_start_in_order = pyo.Constraint(
        periods, list(twins), rule=lambda b, t, name: b.unit[name].on[t] <= b.unit[twins[name]].on[t]
    )


def set_machine_reference(
    block: pyo.Block, machine: Machine, gross_head: Array, flow: Array, unit_flows: dict[str, Array]
) -> None:
    """Take fixed heads and expansions at another operating point."""
    net_head = machine.net_head(gross_head, flow)
    if block.head.ctype is pyo.Param:
        block.gross_head.store_values(dict(enumerate(gross_head.tolist())), check=False)
        block.head.store_values(dict(enumerate(net_head.tolist())), check=False)
    for name in machine.units:
        move_reference(block.unit[name], net_head, unit_flows[name])
    if not machine.units:
        move_reference(block, gross_head, flow)
