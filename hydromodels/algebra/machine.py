"""Plants and pumps: a flow, its power, and the limits on both."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from hydromodels.algebra import commitment, limits
from hydromodels.algebra.power import Power, PowerCurve, move_reference
from hydromodels.algebra.reservoir import level_volume
from hydromodels.algebra.variables import limited
from hydromodels.arrays import Array, Quantity
from hydromodels.case.assets import Machine
from hydromodels.case.hydraulics import (
    commitment_of,
    flow_limit,
    has_idle_power,
    head_at_volume,
    head_span,
    initial_head,
    law_span,
    net_head_span,
    outages,
    power_span,
    volume_span,
)
from hydromodels.case.schema import Case
from hydromodels.errors import HydroError
from hydromodels.text import name_of

_IDLE_MARGIN = 0.2  # of the largest power; see add_power_limits


def _always_on(block: pyo.Block, value: float, t: int) -> bool:
    if value != 1:
        raise HydroError(f"{block.name}.on is 1 without commitment: give commitment = {{}}, and fix the variable")
    return True


def add_flow(block: pyo.Block, river: pyo.Block) -> None:
    """q_min ≤ q[t] ≤ q_max: Sampaio et al., equations (9) and (10). Without commitment, `on` is always 1."""
    case, machine, periods, domain = river.case, block.asset, river.periods, river.binary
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


def _unit_head_at(case: Case, machine: Machine, flow: Quantity, volume: Quantity) -> Quantity:
    """A unit's own flow says little of its plant's, so losses are those at full flow."""
    return machine.net_head(head_at_volume(case, machine, machine.flow_ceiling, volume), machine.flow_ceiling)


def _curve(block: pyo.Block, river: pyo.Block) -> PowerCurve:
    case, machine = river.case, block.asset
    rules, upper = commitment_of(case, machine), case.reservoirs[machine.upstream]
    capped = machine.power_max is not None and min(machine.power_max) < power_span(case, machine)[1]
    return PowerCurve(
        law=machine.law,
        gravity=case.gravity,
        head_loss=machine.head_loss if machine.generates else -machine.head_loss,
        generates=machine.generates,
        flows=(max(machine.law.flow_span[0], min(rules.flow_min)) if rules else 0.0, machine.flow_ceiling),
        heads=head_span(case, machine),
        volumes=volume_span(upper),
        initial_head=initial_head(case, machine),
        initial_volume=upper.volume_initial,
        committed=rules is not None,
        idles=has_idle_power(case, machine),
        may_waste=[
            wasteful or capped or (not machine.generates and rules is not None and rules.power_min[t] > 0)
            for t, wasteful in enumerate(river.may_waste)
        ],
        segments=river.formulation.segments,
        domain=river.binary,
        head=block.gross_head,
        net_head=block.head,
        volume=partial(level_volume, river.reservoir[machine.upstream]),
        head_at=partial(head_at_volume, case, machine),
    )


def _apply(power: Power, block: pyo.Block, curve: PowerCurve) -> None:
    power(block, curve)
    if block.component("power") is None:
        raise HydroError(f"the power variant {name_of(power)} must give {block.name} a `power`, by period")


def add_power(block: pyo.Block, river: pyo.Block, power: Power) -> None:
    """A machine's power by that variant, and the limits on its flow and power."""
    case, machine, periods = river.case, block.asset, river.periods
    rules, curve = commitment_of(case, machine), _curve(block, river)
    idle = 0.0 if block.head.ctype is pyo.Param else _IDLE_MARGIN
    if machine.units:
        _add_units(block, river, power, curve, idle)
    else:
        _apply(power, block, curve)
        limits.add_curve_range(block, periods, machine.law, block.head, net_head_span(case, machine))
    limits.add_flow_limit(block, periods, case, machine)
    limits.add_ramp(block, periods, case.grid, machine)
    power_min = rules.power_min if rules else [0.0] * len(periods)
    limits.add_power_limits(block, periods, power_min, machine.power_max, power_span(case, machine), idle)


def add_commitment(block: pyo.Block, river: pyo.Block) -> Quantity:
    """A machine's on/off rules. Returns what its starts and stops cost."""
    case, machine, periods = river.case, block.asset, river.periods
    if (rules := commitment_of(case, machine)) is None:
        return 0.0
    commitment.add_on_off(block, periods, rules, outages(machine))
    commitment.add_forbidden_zones(block, periods, rules, river.binary)
    commitment.add_starts_and_stops(block, periods, case.grid, rules)
    if rules.full_flow:
        limits.add_full_flow(block, periods, case, machine, river.binary)
    if twin := getattr(machine, "plant", None):
        commitment.add_reversibility(block, river.plant[twin], periods)
    return commitment.switching_costs(block, rules)


def _add_units(plant: pyo.Block, river: pyo.Block, power: Power, plant_curve: PowerCurve, idle: float) -> None:
    """Q = Σ qⱼ and P = Σ pⱼ, each unit off or on its curve: Mariano et al. (bilateral market), (2) to (5)."""
    case, machine, periods = river.case, plant.asset, river.periods
    units, heads, count = machine.units, net_head_span(case, machine), len(periods)
    plant.unit = pyo.Block(list(units))
    for name, unit in units.items():
        block, span = plant.unit[name], law_span(unit, unit.flow_span[1], heads, case.gravity)
        block.key, block.asset = plant.key._replace(part=name), unit
        capped = unit.power_max is not None and unit.power_max < span[1]
        block.flow = pyo.Var(periods, bounds=(0, unit.flow_span[1]), initialize=0)
        block.on = pyo.Var(periods, domain=river.binary, initialize=0)
        curve = replace(
            plant_curve,
            law=unit,
            head_loss=0.0,
            flows=unit.flow_span,
            heads=heads,
            initial_head=machine.net_head(plant_curve.initial_head, machine.flow_ceiling),
            committed=True,
            may_waste=[wasteful or capped for wasteful in plant_curve.may_waste],
            head=plant.head,
            head_at=partial(_unit_head_at, case, machine),
        )
        _apply(power, block, curve)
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
    block: pyo.Block, gross_head: Array, volume: Array, flow: Array, unit_flows: dict[str, Array]
) -> None:
    """Take fixed heads and expansions at another operating point."""
    machine = block.asset
    net_head = machine.net_head(gross_head, flow)
    if block.head.ctype is pyo.Param:
        block.gross_head.store_values(dict(enumerate(gross_head.tolist())), check=False)
        block.head.store_values(dict(enumerate(net_head.tolist())), check=False)
    for name in machine.units:
        move_reference(block.unit[name], net_head, volume, unit_flows[name])
    if not machine.units:
        move_reference(block, gross_head, volume, flow)
