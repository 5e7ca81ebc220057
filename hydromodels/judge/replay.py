"""Volumes, heads and power from the decisions alone, in NumPy, without reading any model.

Periods run along the last axis of every array, so a whole population of schedules replays at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hydromodels.arrays import Array
from hydromodels.case.hydraulics import gross_head, has_head, head_volume, refuse_idle_power, routes, tailrace
from hydromodels.case.schema import Case, Key
from hydromodels.physics.powerhouse import Units
from hydromodels.physics.production import Production

TOLERANCE = 1e-5  # hm³, m³/s or MW: below this, an excess is a solver's rounding


@dataclass(frozen=True)
class Schedule:
    """The decisions. What is left out follows from the flows in the best way."""

    flow: dict[Key, Array]  # a reservoir's flow is its spill
    on: dict[Key, Array] = field(default_factory=dict)
    unit_flow: dict[str, dict[str, Array]] = field(default_factory=dict)  # by plant, then unit
    delivered: Array | None = None  # to a contract that stands beside a market


class River:
    """A case with its delays worked out, ready to replay many schedules."""

    def __init__(self, case: Case) -> None:
        refuse_idle_power(case)
        self.case = case
        self.hm3_per_flow = np.array(case.grid.hm3_per_flow)
        self.steps = np.array(case.grid.steps)
        self.routes = routes(case)
        self.delays = {route.key: route.delay(case) for route in self.routes if route.target}
        self._tailraces = {key: tailrace(case, machine) for key, machine in case.machines.items()}

    def exchange(self, name: str, flow: Mapping[Key, Array]) -> tuple[Array, Array]:
        """What a reservoir gains from inflow and other reservoirs, and its release [m³/s]."""
        gain, release = self.case.reservoirs[name].inflow.array, np.zeros(())
        for route in self.routes:
            pumped = route.key.kind == "pump"
            if route.source == name:
                gain, release = (gain - flow[route.key], release) if pumped else (gain, release + flow[route.key])
            elif route.target == name:
                arriving = self.delays[route.key].arrivals(flow[route.key])
                gain, release = (gain, release - arriving) if pumped else (gain + arriving, release)
        return gain, release

    def volume(self, name: str, flow: Mapping[Key, Array]) -> Array:
        gain, release = self.exchange(name, flow)
        return self.case.reservoirs[name].volume_initial + np.cumsum(self.hm3_per_flow * (gain - release), axis=-1)

    def gross_heads(self, volume: Mapping[str, Array], flow: Mapping[Key, Array]) -> dict[Key, Array]:
        """NaN for a machine whose case gives no head."""
        case, levels = self.case, {}
        for name, reservoir in case.reservoirs.items():
            if reservoir.level is not None:
                opening = np.roll(volume[name], 1, axis=-1)
                opening[..., 0] = reservoir.volume_initial
                levels[name] = reservoir.level(head_volume(case, opening, volume[name]))
        return {
            key: np.zeros_like(flow[key])
            + (
                gross_head(machine, levels.__getitem__, sum(flow[k] for k in self._tailraces[key]))
                if has_head(case, machine)
                else np.nan
            )
            for key, machine in case.machines.items()
        }


class Replay:
    """What a schedule does."""

    def __init__(self, river: River, schedule: Schedule) -> None:
        self.river, self.case, self.schedule, self.flow = river, river.case, schedule, schedule.flow
        self.volume = {name: river.volume(name, self.flow) for name in self.case.reservoirs}
        self.gross_head = river.gross_heads(self.volume, self.flow)

    @cached_property
    def head(self) -> dict[Key, Array]:
        return {key: m.net_head(self.gross_head[key], self.flow[key]) for key, m in self.case.machines.items()}

    @cached_property
    def on(self) -> dict[Key, Array]:
        return {key: self.schedule.on.get(key, self.flow[key] > TOLERANCE) for key in self.case.machines}

    @cached_property
    def unit_flow(self) -> dict[str, dict[str, Array]]:
        return {
            name: self.schedule.unit_flow.get(name) or plant.production.share_flow(self.flow[key], self.head[key])
            for name, plant in self.case.plants.items()
            if isinstance(plant.production, Units)
            for key in [Key("plant", name)]
        }

    @cached_property
    def unit_power(self) -> dict[str, dict[str, Array]]:
        return {
            name: {
                label: unit.power(flows[label], self.head[Key("plant", name)], self.case.gravity)
                for label, unit in self.case.plants[name].units.items()
            }
            for name, flows in self.unit_flow.items()
        }

    @cached_property
    def power(self) -> dict[Key, Array]:
        return {
            key: np.sum(list(self.unit_power[key.name].values()), axis=0)
            if machine.units
            else self._running_power(key, machine.law)
            for key, machine in self.case.machines.items()
        }

    def _running_power(self, key: Key, law: Production) -> Array:
        power = law.power(self.flow[key], self.head[key], self.case.gravity)
        if law.is_built_in:
            return power
        idle = law.power(0 * self.flow[key], self.head[key], self.case.gravity)
        return power - np.where(self.flow[key] > TOLERANCE, 0.0, idle)

    def _total_power(self, kind: str) -> Array:
        nothing = np.zeros_like(next(iter(self.volume.values())))
        return sum((power for key, power in self.power.items() if key.kind == kind), nothing)

    @cached_property
    def generation(self) -> Array:
        return self._total_power("plant")

    @cached_property
    def net_power(self) -> Array:
        return self.generation - self._total_power("pump")

    @cached_property
    def in_transit(self) -> dict[str, Array]:
        """hm³ still on its way at the end, by destination."""
        water = {name: 0 * volume[..., -1] for name, volume in self.volume.items()}
        for route in self.river.routes:
            if route.target:
                water[route.target] = water[route.target] + self.river.delays[route.key].in_transit(
                    self.flow[route.key]
                )
        return water

    def switches(self, key: Key) -> tuple[Array, Array]:
        """Where a machine starts, and where it stops."""
        rules = self.case.machine(key).commitment
        assert rules is not None
        change = np.diff(self.on[key].astype(int), prepend=int(rules.on_before), axis=-1)
        return change > 0, change < 0


def replay(case: Case, schedule: Schedule) -> Replay:
    return Replay(River(case), schedule)
