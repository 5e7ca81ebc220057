"""The ways that water takes between reservoirs."""

from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from hydromodels.arrays import Array
from hydromodels.case.assets import Machine
from hydromodels.case.keys import Key
from hydromodels.case.schema import Case
from hydromodels.physics.delays import Delay, delay


class Waterway(NamedTuple):
    """A flow between two reservoirs; None is the world outside. A reservoir's key is its spillway."""

    key: Key
    source: str | None
    target: str | None
    delay_hours: Any
    before: float | tuple[float, ...] | None
    least: Array
    most: Array
    is_release: bool

    def delay(self, case: Case) -> Delay:
        grid = case.grid
        if not isinstance(self.before, tuple):
            return delay(grid.edges, self.delay_hours, [self.before or 0.0], [self.delay_hours + 1])
        flows = self.before or (0.0,)
        steps = (grid.steps[0],) * len(flows) + case.horizon.steps_before
        return delay(grid.edges, self.delay_hours, flows, steps[-len(flows) :])


def waterways(case: Case) -> list[Waterway]:
    def series(values: Any, default: float) -> Array:
        values = default if values is None else getattr(values, "array", values)
        return np.broadcast_to(np.asarray(values, float), case.horizon.periods)

    found = []
    for name, r in case.reservoirs.items():
        limits = series(0, 0), series(r.spill_max, np.inf)
        found.append(
            Waterway(Key("reservoir", name), name, r.spill_to, r.spill_delay_hours, r.spill_before, *limits, True)
        )
    for key, m in case.machines.items():
        source, target = (m.upstream, m.downstream) if m.generates else (m.downstream, m.upstream)
        found.append(
            Waterway(key, source, target, m.delay_hours, m.flow_before, m.flow_min.array, m.flow_max.array, m.generates)
        )
    for owner, component in case.components.items():
        for route in component.routes():
            key, limits = (
                owner._replace(part=route.decision),
                (series(route.least, -np.inf), series(route.most, np.inf)),
            )
            before = case._window.flows_before.get(key, route.before)
            found.append(
                Waterway(key, route.source, route.target, route.delay_hours, before, *limits, route.is_release)
            )
    return found


def downstream_order(case: Case) -> list[str]:
    """Reservoirs, each after all that drain into it."""
    above: dict[str, list[str]] = {name: [] for name in case.reservoirs}
    for way in waterways(case):
        if way.is_release and way.source and way.target:
            above[way.target].append(way.source)
    return list(TopologicalSorter(above).static_order())


def tailrace(case: Case, machine: Machine) -> list[Waterway]:
    """The flows that raise a machine's tailwater: all that its reservoir releases to the same place."""
    if machine.head is not None or machine.tailwater is None or len(machine.tailwater) == 1:
        return []
    same_way = (machine.upstream, machine.downstream)
    return [way for way in waterways(case) if way.is_release and (way.source, way.target) == same_way]
