"""The limits that a replayed schedule breaks."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple, TypedDict

import numpy as np

from hydromodels.arrays import Array
from hydromodels.case.assets import Commitment, Machine, Pump
from hydromodels.case.hydraulics import flow_limit, outages
from hydromodels.case.keys import Key
from hydromodels.judge.capacity import flow_cap
from hydromodels.judge.replay import TOLERANCE, Replay
from hydromodels.physics.production import Production

Excesses = Iterator[tuple[str, Array]]  # a limit's name, and by how much each period passes it


class Violation(TypedDict):
    asset: str
    kind: str
    period: int | None  # None for a user's constraint that is not indexed by period
    limit: str
    amount: float


def find_violations(replayed: Replay) -> list[Violation]:
    return [
        Violation(asset=key.name or key.kind, kind=key.kind, period=int(t), limit=limit, amount=float(excess[t]))
        for key, limit, excess in excesses(replayed)
        for t in np.flatnonzero(~(excess <= TOLERANCE))
    ]


def excesses(replayed: Replay) -> Iterator[tuple[Key, str, Array]]:
    """Every limit of the case, with the amount by which each period passes it; negative where it holds."""
    for name in replayed.case.reservoirs:
        yield from ((Key("reservoir", name), *found) for found in _reservoir(replayed, name))
    for key, machine in replayed.case.machines.items():
        yield from ((key, *found) for found in _machine(replayed, key, machine))
    for way in replayed.river.ways:
        if way.key.part:
            yield way.key, f"{way.key.part}_min", way.least - replayed.flow[way.key]
            yield way.key, f"{way.key.part}_max", replayed.flow[way.key] - way.most
    for key, component in replayed.components.items():
        for limit, excess in component.limits(replayed.decided(key), replayed).items():
            yield key, limit, _by_period(np.asarray(excess, float), replayed.case.horizon.periods)


def _by_period(excess: Array, periods: int) -> Array:
    """A limit on the whole horizon is judged at its end."""
    return excess if excess.ndim else np.append(np.zeros(periods - 1), excess)


def _reservoir(replayed: Replay, name: str) -> Excesses:
    reservoir, volume, spill = (
        replayed.case.reservoirs[name],
        replayed.volume[name],
        replayed.flow[Key("reservoir", name)],
    )
    yield "volume_min", reservoir.volume_min.array - volume
    yield "volume_max", volume - reservoir.volume_max.array
    yield "spill_min", -spill
    if reservoir.volume_final is not None:
        missed = np.zeros_like(volume)
        missed[..., -1] = np.abs(volume[..., -1] - reservoir.volume_final)
        yield "volume_final", missed
    if reservoir.spill_max:
        yield "spill_max", spill - reservoir.spill_max.array
    if reservoir.release_min:
        yield "release_min", reservoir.release_min.array - replayed.river.exchange(name, replayed.flow)[1]
    if reservoir.release_max:
        yield "release_max", replayed.river.exchange(name, replayed.flow)[1] - reservoir.release_max.array


def _curve_range(law: Production, flow: Array, on: Array, head: Array) -> Array:
    least, most = law.flow_range(head)
    return np.where(on, np.maximum(least - flow, flow - most), 0)


class OperatingPoint(NamedTuple):
    """A machine's state in each period."""

    flow: Array
    on: Array
    gross_head: Array
    head: Array
    power: Array
    unit_flow: dict[str, Array]
    unit_power: dict[str, Array]


def operating_excesses(machine: Machine, point: OperatingPoint) -> Excesses:
    """The limits that concern one period at a time."""
    flow, on, power = point.flow, point.on, point.power
    yield "flow_min", machine.flow_min.array - flow
    yield "flow_max", flow - machine.flow_max.array
    yield "negative_power", -power
    if machine.power_max:
        yield "power_max", power - machine.power_max.array
    if machine.flow_limit:
        yield "flow_limit", flow - flow_limit(machine, point.gross_head)
    if machine.units:
        yield "unit_flows", np.abs(sum(point.unit_flow.values()) - flow)
    elif machine.law.knots:
        yield "curve_range", _curve_range(machine.law, flow, on, point.head)
    for name, unit in machine.units.items():
        running = point.unit_flow[name] > TOLERANCE
        yield f"units.{name}.curve_range", _curve_range(unit, point.unit_flow[name], running, point.head)
        yield f"units.{name}.power_min", np.where(running, unit.power_min - point.unit_power[name], 0)
        if unit.power_max is not None:
            yield f"units.{name}.power_max", point.unit_power[name] - unit.power_max
    if (rules := machine.commitment) is None:
        return
    yield "flow_while_off", np.where(on, 0, flow)
    idle = on & (flow <= TOLERANCE)
    yield "on_in_an_outage", 1.0 * (idle & outages(machine))
    if machine.units:
        may_idle = [(u.flow_range(point.head)[0] <= TOLERANCE) & (not u.power_min) for u in machine.units.values()]
        yield "on_with_no_unit_running", 1.0 * (idle & ~reduce(np.logical_or, may_idle))
    yield "commitment.flow_min", np.where(on, rules.flow_min.array - flow, 0)
    if any(rules.power_min):
        yield "commitment.power_min", np.where(on, rules.power_min.array - power, 0)
    for low, high in rules.forbidden_zones:
        yield "commitment.forbidden_zones", np.minimum(flow - low, high - flow)
    if rules.full_flow:
        room = flow_cap(machine, point.gross_head, flow) - flow
        yield (
            "commitment.full_flow",
            on * (np.minimum(room, machine.power_max.array - power) if machine.power_max else room),
        )


def _machine(replayed: Replay, key: Key, machine: Machine) -> Excesses:
    r, flow = replayed, replayed.flow[key]
    units = (r.unit_flow[key.name], r.unit_power[key.name]) if machine.units else ({}, {})
    yield from operating_excesses(
        machine, OperatingPoint(flow, r.on[key], r.gross_head[key], r.head[key], r.power[key], *units)
    )
    if machine.flow_ramp:
        before = flow[..., :1] if machine.last_flow is None else machine.last_flow
        yield ("flow_ramp", np.abs(np.diff(flow, prepend=before, axis=-1)) - machine.flow_ramp.array * r.river.steps)
    if isinstance(machine, Pump) and machine.plant:
        plant = Key("plant", machine.plant)
        # One that is on at no flow still holds the machine.
        least, most = np.minimum(flow, r.flow[plant]), np.maximum(flow, r.flow[plant])
        yield (
            "pumping_while_generating",
            (r.on[plant] & r.on[key]) * np.where(least > TOLERANCE, least, np.maximum(most, 1)),
        )
    if machine.commitment:
        yield from _switching(replayed, key, machine.commitment)


def _switching(replayed: Replay, key: Key, rules: Commitment) -> Excesses:
    grid = replayed.case.grid
    starts, stops = replayed.switches(key)
    if rules.min_up_hours or rules.min_down_hours:
        lasted = hours_in_state(grid.edges, starts | stops, rules)[..., :-1]
        yield "commitment.min_up_hours", np.where(stops, rules.min_up_hours - lasted, 0)
        yield "commitment.min_down_hours", np.where(starts, rules.min_down_hours - lasted, 0)
    if rules.starts_per_day is not None:
        so_far = np.cumsum(starts, axis=-1)
        today = so_far - (so_far - starts)[..., np.searchsorted(grid.days, grid.days)]
        yield (
            "commitment.starts_per_day",
            starts * (today + rules.starts_before * (grid.days == 0) - rules.starts_per_day),
        )


def hours_in_state(edges: Array, switched: Array, rules: Commitment) -> Array:
    """At each of the periods' edges, the hours since the last switch before it."""
    first = -np.inf if rules.hours_before is None else -rules.hours_before
    moments = np.insert(np.where(switched, edges[:-1], -np.inf), 0, first, axis=-1)
    return edges - np.maximum.accumulate(moments, axis=-1)
