"""Heads, and the ranges that heads and power can take."""

from collections.abc import Callable
from math import inf

import numpy as np

from hydromodels.arrays import Array, Quantity, Span
from hydromodels.case.assets import Commitment, Machine, Reservoir
from hydromodels.case.schema import Case
from hydromodels.case.series.field import Values
from hydromodels.case.waterways import Waterway, tailrace
from hydromodels.errors import HydroError
from hydromodels.physics.curves import positive_part
from hydromodels.physics.production import Production


def head_volume(case: Case, opening: Quantity, closing: Quantity) -> Quantity:
    """The volume that sets a period's level."""
    return closing if case.head_at == "end" else 0.5 * opening + 0.5 * closing


def volume_span(reservoir: Reservoir) -> Span:
    initial = reservoir.volume_initial
    return min(min(reservoir.volume_min), initial), max(max(reservoir.volume_max), initial)


def has_head(case: Case, machine: Machine) -> bool:
    def has_level(name: str | None) -> bool:
        return name in case.reservoirs and case.reservoirs[name].level is not None

    return machine.head is not None or (
        has_level(machine.upstream) and (machine.tailwater is not None or has_level(machine.downstream))
    )


def gross_head(
    machine: Machine, level: Callable[[str], Quantity], outflow: Quantity, outflows: Span = (0, inf)
) -> Quantity:
    """Mariano et al. (head-sensitive), equation (4). `level` gives a reservoir's level by name."""
    if machine.head is not None:
        return machine.head
    if machine.tailwater is not None:
        table = machine.tailwater
        return level(machine.upstream) - (table.held_at_ends()(outflow, outflows) if len(table) > 1 else table[0][1])
    assert machine.downstream is not None
    return level(machine.upstream) - level(machine.downstream)


def outflow_span(case: Case, machine: Machine) -> Span:
    def most(way: Waterway) -> float:
        return case.plants[way.key.name].flow_ceiling if way.key.kind == "plant" else float(way.most.max())

    return 0.0, sum(map(most, tailrace(case, machine)))


def head_span(case: Case, machine: Machine) -> Span:
    """The least and greatest gross head; NaN where the case gives none."""
    if not has_head(case, machine):
        return np.nan, np.nan

    def head(full: bool) -> float:
        def level(name: str) -> float:
            reservoir = case.reservoirs[name]
            assert reservoir.level is not None
            return reservoir.level(volume_span(reservoir)[full == (name == machine.upstream)])

        outflow = min(outflow_span(case, machine)[1], machine.tailwater[-1][0]) if machine.tailwater else 0.0
        return float(gross_head(machine, level, 0.0 if full else outflow))

    return head(False), head(True)


def net_head_span(case: Case, machine: Machine) -> Span:
    heads = [machine.net_head(h, q) for h in head_span(case, machine) for q in (0, machine.flow_ceiling)]
    return min(heads), max(heads)


def head_matters(case: Case, machine: Machine) -> bool:
    """Whether a head or volume that can change affects the machine's power or limits."""
    (low, high), (emptiest, fullest) = head_span(case, machine), volume_span(case.reservoirs[machine.upstream])
    by_head = low < high and (machine.law.needs_head or machine.flow_limit is not None)
    return by_head or (machine.law.needs_volume and emptiest < fullest)


def any_head_matters(case: Case) -> bool:
    return any(head_matters(case, machine) for machine in case.machines.values())


def flow_limit(machine: Machine, head: Quantity, heads: Span = (-inf, inf)) -> Quantity:
    """The head-dependent flow limit, never below zero. Known `heads` save the guards where they are idle."""
    assert machine.flow_limit is not None
    limit = machine.flow_limit(head if heads[0] > 0 else positive_part(head))
    return limit if heads[0] > 0 and min(map(machine.flow_limit, heads)) >= 0 else positive_part(limit)


def sample_heads(law: Production, heads: Span) -> Array:
    """Heads that include every extreme of a law that is straight between its knots."""
    low, high = heads
    return np.array([*np.linspace(low, high, 5), *(head for head in law.head_knots if low < head < high)])


def law_span(law: Production, flow_ceiling: float, net_heads: Span, gravity: float, volumes: Span = (0, 0)) -> Span:
    """The least and greatest power over all flows and net heads, zero included."""
    flows = np.array([*np.linspace(0, flow_ceiling, 129), *(q for q in law.knots if q < flow_ceiling)])
    heads = np.append(sample_heads(law, net_heads), np.linspace(*net_heads, 0 if law.is_built_in else 33))
    powers = law.power_at(flows[:, None], heads, gravity, np.linspace(*volumes, 17)[:, None, None])
    margin = 1.0 if law.is_built_in else 1.01  # a smooth curve may peak between samples
    return margin * min(float(powers.min()), 0.0), margin * float(powers.max())


def power_span(case: Case, machine: Machine) -> Span:
    """The least and greatest power that the physics allows, before `power_max`."""
    heads, volumes = net_head_span(case, machine), volume_span(case.reservoirs[machine.upstream])
    if not machine.units:
        return law_span(machine.law, machine.flow_ceiling, heads, case.gravity, volumes)
    spans = [(law_span(u, u.flow_span[1], heads, case.gravity), u.power_max or inf) for u in machine.units.values()]
    return 0.0, sum(min(high, limit) for (_, high), limit in spans)


def rough_mw_per_flow(case: Case, machine: Machine) -> float:
    """The greatest power over the greatest flow, for heuristics that must rank or price water."""
    return power_span(case, machine)[1] / max(machine.flow_ceiling, 1e-9)


def power_ceilings(case: Case) -> tuple[Array, Array]:
    """The most that can be generated, and pumped, in each period [MW]."""
    totals = {True: np.zeros(case.horizon.periods), False: np.zeros(case.horizon.periods)}
    for machine in case.machines.values():
        limit = machine.power_max.array if machine.power_max else inf
        totals[machine.generates] += np.minimum(power_span(case, machine)[1], limit) * (machine.flow_max.array > 0)
    return totals[True], totals[False]


def commitment_of(case: Case, machine: Machine) -> Commitment | None:
    """The machine's on/off rules. A curve with a least flow, or a reversible pump, implies default ones."""
    if machine.commitment is not None:
        return machine.commitment
    tabulated = not machine.units and any(curve_start > 0 for curve_start in _curve_starts(machine.law))
    if tabulated or getattr(machine, "plant", None) or (outages(machine).any() and has_idle_power(case, machine)):
        zero = Values((0.0,) * case.horizon.periods)
        return Commitment.model_construct(flow_min=zero, power_min=zero, start_cost=zero, stop_cost=zero)
    return None


def _curve_starts(law: Production) -> list[float]:
    return [law.flow_span[0], *(law.flow_range(head)[0] for head in law.head_knots)]


def outages(machine: Machine) -> Array:
    """The periods in which a machine may not run at all, and so is off."""
    return (machine.flow_max.array == 0) | (machine.power_max.array == 0 if machine.power_max else False)


def has_idle_power(case: Case, machine: Machine) -> bool:
    """Whether the production function, as a fitted one may, is not zero at no flow."""
    if machine.law.is_built_in:
        return False
    heads = np.nan_to_num(sample_heads(machine.law, net_head_span(case, machine)))
    volumes = np.linspace(*volume_span(case.reservoirs[machine.upstream]), 5)[:, None]
    return bool(np.any(machine.law.power_at(0 * heads, heads, case.gravity, volumes)))


def least_running_flow(case: Case, machine: Machine) -> Array:
    """By period, a flow that the machine cannot be on without passing. A least power counts as a trickle."""
    rules = machine.commitment
    least = np.maximum(machine.flow_min.array, machine.law.flow_span[0])
    if rules is None:
        return least
    needs_power = rules.power_min.array > 0 if not has_idle_power(case, machine) else False
    needs_power |= bool(machine.units) and all(unit.power_min or unit.flow_span[0] for unit in machine.units.values())
    return np.maximum.reduce([least, rules.flow_min.array, 1e-9 * (needs_power | rules.full_flow) + 0 * least])


def refuse_unsolvable(case: Case) -> None:
    """A saved result may hold a case that opens, but that cannot be solved."""
    case.refuse_unknown()
    for key, machine in case.machines.items():
        if has_idle_power(case, machine) and not (least_running_flow(case, machine) > 0)[~outages(machine)].all():
            raise HydroError(
                f"{key}.production: is not zero at no flow, so the plant needs a least flow: give commitment.flow_min"
            )


def head_at_volume(case: Case, machine: Machine, flow: Quantity, volume: Quantity) -> Quantity:
    """The gross head at a flow and an upper volume, with no spill and the lower level as at the start; else NaN."""
    if not has_head(case, machine):
        return np.nan

    def level(name: str) -> Quantity:
        reservoir = case.reservoirs[name]
        assert reservoir.level is not None
        return reservoir.level(volume if name == machine.upstream else reservoir.volume_initial)

    return gross_head(machine, level, flow if machine.generates else 0.0)


def initial_head(case: Case, machine: Machine) -> float:
    """The gross head at the initial volumes and full flow."""
    return float(head_at_volume(case, machine, machine.flow_ceiling, case.reservoirs[machine.upstream].volume_initial))


def is_straight(machine: Machine) -> bool:
    """Whether straight segments describe its power exactly, at a given gross head."""
    law = machine.law
    return (law.proportional or law.is_built_in) and not (machine.head_loss and law.needs_head)
