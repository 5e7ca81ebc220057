"""Volumes, heads and power from the decisions alone, in NumPy, without reading any model.

Periods run along the last axis of every array, so a whole population of schedules replays at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from hydromodels.arrays import Array
from hydromodels.case.hydraulics import gross_head, has_head, head_volume, refuse_unsolvable
from hydromodels.case.keys import Key
from hydromodels.case.schema import Case
from hydromodels.case.waterways import tailrace, waterways
from hydromodels.judge.frames import tidy
from hydromodels.judge.sales import Trading
from hydromodels.physics.powerhouse import Units
from hydromodels.physics.production import Production

TOLERANCE = 1e-5  # hm³, m³/s or MW: below this, an excess is a solver's rounding


@dataclass(frozen=True)
class Schedule:
    """The decisions. What is left out follows from the flows in the best way."""

    flow: dict[Key, Array]  # a reservoir's flow is its spill
    on: dict[Key, Array] = field(default_factory=dict)
    unit_flow: dict[str, dict[str, Array]] = field(default_factory=dict)  # by plant, then unit
    decided: dict[Key, dict[str, Array]] = field(default_factory=dict)  # by component, then decision


class River:
    """A case with its delays worked out, ready to replay many schedules."""

    def __init__(self, case: Case) -> None:
        refuse_unsolvable(case)
        self.case = case
        self.hm3_per_flow = np.array(case.grid.hm3_per_flow)
        self.steps = np.array(case.grid.steps)
        self.ways = waterways(case)
        self.delays = {way.key: way.delay(case) for way in self.ways if way.target}
        self._tailraces = {key: [way.key for way in tailrace(case, m)] for key, m in case.machines.items()}

    def all_flows(self, schedule: Schedule) -> dict[Key, Array]:
        """By waterway, those of components included."""
        return schedule.flow | {w.key: schedule.decided[w.key.owner][w.key.part] for w in self.ways if w.key.part}

    def exchange(self, name: str, flow: Mapping[Key, Array]) -> tuple[Array, Array]:
        """What a reservoir gains from inflow and other reservoirs, and its release [m³/s]."""
        gain, release = self.case.reservoirs[name].inflow.array, np.zeros(())
        for way in self.ways:
            if way.source == name:
                gain, release = (gain, release + flow[way.key]) if way.is_release else (gain - flow[way.key], release)
            elif way.target == name:
                arriving = self.delays[way.key].arrivals(flow[way.key])
                gain, release = (gain, release - arriving) if way.key.kind == "pump" else (gain + arriving, release)
        return gain, release

    def head_volume(self, name: str, volume: Array) -> Array:
        """The volumes that set a reservoir's levels, from those at the periods' ends."""
        opening = np.roll(volume, 1, axis=-1)
        opening[..., 0] = self.case.reservoirs[name].volume_initial
        return head_volume(self.case, opening, volume)

    def volume(self, name: str, flow: Mapping[Key, Array]) -> Array:
        gain, release = self.exchange(name, flow)
        return self.case.reservoirs[name].volume_initial + np.cumsum(self.hm3_per_flow * (gain - release), axis=-1)

    def gross_heads(self, volume: Mapping[str, Array], flow: Mapping[Key, Array]) -> dict[Key, Array]:
        """NaN for a machine whose case gives no head."""
        case = self.case
        levels = {n: r.level(self.head_volume(n, volume[n])) for n, r in case.reservoirs.items() if r.level is not None}
        return {
            key: np.zeros_like(flow[key])
            + (
                gross_head(machine, levels.__getitem__, sum(flow[k] for k in self._tailraces[key]))
                if has_head(case, machine)
                else np.nan
            )
            for key, machine in case.machines.items()
        }


class Replay(Trading):
    """What a schedule does. Components read it by the names that a model has: `plant[name].power`, and so on."""

    def __init__(self, river: River, schedule: Schedule) -> None:
        super().__init__(river.case, schedule.decided)
        self.river, self.schedule = river, schedule
        self.flow = river.all_flows(schedule)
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

    def head_volume(self, key: Key) -> Array:
        """That of a machine's upper reservoir."""
        name = self.case.machine(key).upstream
        return self.river.head_volume(name, self.volume[name])

    def _running_power(self, key: Key, law: Production) -> Array:
        flow, head, gravity = self.flow[key], self.head[key], self.case.gravity
        if law.is_built_in:
            return law.power(flow, head, gravity)
        power, idle = (law.power_at(q, head, gravity, self.head_volume(key)) for q in (flow, 0 * flow))
        return power - np.where(flow > TOLERANCE, 0.0, idle)

    def _total_power(self, kind: str, port: str) -> Array:
        machines = [power for key, power in self.power.items() if key.kind == kind]
        others = [np.asarray(power) for ports in self.ports("river") if (power := getattr(ports, port)) is not None]
        return sum(machines + others, np.zeros_like(next(iter(self.volume.values()))))

    @cached_property
    def generation(self) -> Array:  # type: ignore[override]
        return self._total_power("plant", "generation")

    @cached_property
    def consumption(self) -> Array:
        return self._total_power("pump", "consumption")

    @cached_property
    def net_power(self) -> Array:  # type: ignore[override]
        return self.generation - self.consumption

    @cached_property
    def in_transit(self) -> dict[str, Array]:
        """hm³ still on its way at the end, by destination."""
        water = {name: 0 * volume[..., -1] for name, volume in self.volume.items()}
        for way in self.river.ways:
            if way.target:
                water[way.target] = water[way.target] + self.river.delays[way.key].in_transit(self.flow[way.key])
        return water

    @cached_property
    def reservoir(self) -> dict[str, SimpleNamespace]:
        def view(name: str, level: Any) -> SimpleNamespace:
            volume, sets_level = self.volume[name], self.river.head_volume(name, self.volume[name])
            levels = {} if level is None else {"level": level(sets_level), "end_level": level(volume)}
            return SimpleNamespace(volume=volume, spill=self.flow[Key("reservoir", name)], **levels)

        return {name: view(name, reservoir.level) for name, reservoir in self.case.reservoirs.items()}

    def _machine(self, key: Key) -> SimpleNamespace:
        series = {name: getattr(self, name)[key] for name in ("flow", "power", "head", "gross_head", "on")}
        flows, powers = (
            (self.unit_flow[key.name], self.unit_power[key.name]) if self.case.machine(key).units else ({}, {})
        )
        units = {name: SimpleNamespace(flow=q, power=powers[name], on=q > TOLERANCE) for name, q in flows.items()}
        return SimpleNamespace(**series, unit=units)

    @cached_property
    def plant(self) -> dict[str, SimpleNamespace]:
        return {name: self._machine(Key("plant", name)) for name in self.case.plants}

    @cached_property
    def pump(self) -> dict[str, SimpleNamespace]:
        return {name: self._machine(Key("pump", name)) for name in self.case.pumps}

    @cached_property
    def power_columns(self) -> dict[str, Array]:
        """The net power, and what the components say of it."""
        columns = {"price": np.nan * self.net_power, "net_power": self.net_power}
        for key, component in self.components.items():
            columns |= component.power_columns(self.decided(key), self)
        return columns

    def tidy(self, labels: Mapping[str, str], columns: Mapping[str, Any]) -> pd.DataFrame:
        """A row per period."""
        return tidy(self.case, tuple(labels), tuple(columns), {tuple(labels.values()): tuple(columns.values())})

    def switches(self, key: Key) -> tuple[Array, Array]:
        """Where a machine starts, and where it stops."""
        rules = self.case.machine(key).commitment
        assert rules is not None
        change = np.diff(self.on[key].astype(int), prepend=int(rules.on_before), axis=-1)
        return change > 0, change < 0


def replay(case: Case, schedule: Schedule) -> Replay:
    return Replay(River(case), schedule)
