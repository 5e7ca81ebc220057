"""Where each machine stands in an outlined model: its columns, and how its head follows the others."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from hydromodels.algebra.ports import flow_along
from hydromodels.algebra.units import unit_blocks
from hydromodels.arrays import Array, Span
from hydromodels.case.assets import volume_span
from hydromodels.case.hydraulics import gross_head_of, has_head, head_volume, lower_lake
from hydromodels.case.operating_units import Station
from hydromodels.case.pressures import anchors, pressure_span
from hydromodels.case.waterways import tailrace
from hydromodels.engine.session import Session
from hydromodels.physics.curves import Table
from hydromodels.solvers.links import Term
from hydromodels.solvers.problem import Problem

_NUDGE = 1e-4


class Lake(NamedTuple):
    """What sets a level in each period: Σ weights · x[columns] + constant."""

    name: str
    columns: Array
    weights: Array
    constant: Array
    level: Callable[[Array], Array]
    span: Span

    def at(self, x: Array) -> Array:
        return (self.weights * x[self.columns]).sum(axis=0) + self.constant


class Site:
    """Arrays have periods along their last axis, and wheels along their first."""

    def __init__(self, block: pyo.Block, column: dict[int, int]) -> None:
        self.river, self.block, self.machine = block.parent_block(), block, block.asset
        self.case, self._column = self.river.case, column
        self.station = Station(self.case, self.machine)
        self.flow, self.power = self.columns(block.flow), self.columns(block.power)
        self.on = self.columns(block.on) if block.on.ctype is pyo.Var else None
        self.units = [] if hasattr(block, "units_are_idle") else unit_blocks(block)
        self.unit_flow, self.unit_on, self.unit_power = (
            np.array([self.columns(unit.component(name)) for unit in self.units]) for name in ("flow", "on", "power")
        )
        others = [way for way in tailrace(self.case, self.machine) if way.key != block.key]
        self.tailrace = [self.columns(flow_along(self.river, way)) for way in others]
        self.in_its_tailrace = len(others) < len(tailrace(self.case, self.machine))
        self._head = gross_head_of(self.case, self.machine)

    def columns(self, variable: pyo.Var) -> Array:
        return np.array([self._column[id(entry)] for entry in variable.values()])

    @cached_property
    def lakes(self) -> list[Lake]:
        """Those whose levels make its head: the upper one first."""
        if self.machine.head is not None or not has_head(self.case, self.machine):
            return []
        return [self._lake(name) for name in (self.machine.upstream, lower_lake(self.case, self.machine)) if name]

    def _lake(self, name: str) -> Lake:
        if name in anchors(self.case):
            columns, span = self.columns(self.river.reservoir[name].pressure), pressure_span(self.case, name)
            return Lake(name, columns[None], np.ones((1, len(columns))), 0.0 * columns, Table(((0, 0), (1, 1))), span)
        reservoir, volume = self.case.reservoirs[name], self.columns(self.river.reservoir[name].volume)
        weights = np.array([[head_volume(self.case, 1.0, 0.0)], [head_volume(self.case, 0.0, 1.0)]]) + 0 * volume
        constant = np.zeros(len(volume))
        if not reservoir.cyclic:
            constant[0], weights[0, 0] = weights[0, 0] * reservoir.volume_initial, 0.0
        columns = np.array([np.roll(volume, 1), volume])
        return Lake(name, columns, weights, constant, reservoir.level, volume_span(reservoir))

    def gross_head(self, x: Array, flow: Array, nudged: int | None = None, nudge: float = 0.0) -> Array:
        """At that flow of its own. `nudged` is the number of a lake, or -1 for the tailrace."""
        levels = {lake.name: lake.level(lake.at(x) + nudge * (k == nudged)) for k, lake in enumerate(self.lakes)}
        outflow = sum(x[columns] for columns in self.tailrace) + flow * self.in_its_tailrace + nudge * (nudged == -1)
        return np.nan_to_num(self._head(levels.__getitem__, outflow)) + 0 * flow

    def powers(self, x: Array, flows: Array, lift: float = 0.0) -> Array:
        return self.station.powers(flows, self.gross_head(x, flows.sum(axis=0)) + lift)

    def head_terms(self, x: Array, flow: Array) -> list[Term]:
        """The slopes of the gross head, along all but its own flow."""

        def slope(nudged: int, nudge: float) -> Array:
            return (self.gross_head(x, flow, nudged, nudge) - self.gross_head(x, flow, nudged, -nudge)) / (2 * nudge)

        terms: list[Term] = [
            (lake.columns, lake.weights * slope(k, _NUDGE * (lake.span[1] - lake.span[0])))
            for k, lake in enumerate(self.lakes)
            if lake.span[0] < lake.span[1]
        ]
        return terms + [(columns, slope(-1, _NUDGE)) for columns in self.tailrace]

    def following_the_head(self, x: Array, flows: Array) -> list[tuple[list[Term], Array]]:
        """For each wheel, and last for their sum: ∂p/∂h · (h - h⁰), as terms and a constant."""
        gains = (self.powers(x, flows, _NUDGE) - self.powers(x, flows, -_NUDGE)) / (2 * _NUDGE)
        terms = self.head_terms(x, flows.sum(axis=0))
        now = sum(np.reshape(slopes * x[columns], (-1, len(self.flow))).sum(axis=0) for columns, slopes in terms)
        return [([(c, gain * slopes) for c, slopes in terms], -gain * now) for gain in (*gains, gains.sum(axis=0))]


def approximated_rows(problem: Problem, sites: Iterable[Site]) -> Array:
    """The nonlinear ones; and those on the sites' powers, which in an outline only look linear."""
    powers = np.zeros(len(problem.cost))
    for site in sites:
        powers[np.append(site.power, site.unit_power).astype(int)] = 1
    return problem.nonlinear_rows | (abs(problem.matrix) @ powers > 0)


def sites_of(session: Session) -> list[Site]:
    blocks = [block for river in session.rivers for block in river.machines.values()]
    column = {id(variable): j for j, variable in enumerate(session.reading.variables)}
    return [Site(block, column) for block in blocks]
