"""The pricing subproblem: the most that one machine could earn in one period, at given prices.

    φ = max  power·G(n, q, h(v)) + reach·E(n, h(v)) - (water + product·v)·q - storage·v - configuration[n]

over its configurations n, flows q and the box of volumes v, and over resting. G and E are the tables of
`overestimators`, and h is the curve of `heads`. For fixed n and q this is linear in v between the vertices of
`Head.vertices`, so the best v is one of them. For fixed n and v, the best q is a corner of G's upper hull.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydromodels.algebra.counts import most_running
from hydromodels.arrays import Array
from hydromodels.bounds.heads import Head
from hydromodels.bounds.hulls import Maximiser
from hydromodels.bounds.intervals import NotEnclosed
from hydromodels.bounds.overestimators import Line, Overestimator
from hydromodels.engine.sites import Site

_AT_A_NODE = 1e-6  # of a cell; a vertex that was placed on a head of the lattice misses it by rounding alone
_LEAST_LOAD = 0.04  # of the greatest flow; below it, a table's margin would pass for efficiency


class Prices(NamedTuple):
    """Each has periods along its last axis. `power` and `reach` are never negative."""

    power: Array
    reach: Array
    water: Array
    configuration: Array  # by configuration, and last for resting
    storage: Array  # by lake
    by_volume: Array  # by lake: what a unit of its volume adds to the price of water
    by_level: Array  # the same for a metre of its level

    def of(self, lake: int, by_level: bool) -> Array:
        """The price of one product."""
        return (self.by_level if by_level else self.by_volume)[lake]


class Points(NamedTuple):
    """With periods along the last axis. Configuration -1 rests. The gain is NaN where a point cannot run."""

    configuration: Array
    flow: Array
    gain: Array
    reach: Array
    volumes: Array  # by lake


class Place(NamedTuple):
    """Where heads lie in the lattice."""

    cell: Array
    share: Array

    def between(self, below: Array, above: Array) -> Array:
        """The values at their cells' ends, interpolated. Only the lower end can be -inf while the other is not."""
        with np.errstate(invalid="ignore"):
            values = below + self.share * (above - below)
        return np.where(np.isfinite(below), values, np.where(self.share > 1 - _AT_A_NODE, above, -np.inf))


class Pricer:
    """One machine's tables, within the limits `lower` and `upper` of the base model's columns."""

    def __init__(self, site: Site, lower: Array, upper: Array) -> None:
        if site.machine.law.needs_volume:
            raise NotEnclosed("a production function reads the volume")
        self.site, self.sign, self.head = site, site.station.sign, Head(site, lower, upper)
        self.overestimator = Overestimator(site.station, self.head.span, self.head.lowest)
        self.flows, self.heads, tables = self.overestimator.flows, self.overestimator.heads, self.overestimator.tables()
        shape = len(self.flows), len(self.heads)
        # By configuration and group. A table that stands for any count has none.
        self.counts = np.array([*tables], int).reshape(len(tables), -1 if any(tables) else 0)
        self.gains = np.array([*tables.values()]).reshape(-1, *shape)
        most_power = self.overestimator.most_power() if site.within_full_power else {}
        self.reaches = np.array([most_power.get(n, np.zeros(shape[1])) for n in tables]).reshape(-1, shape[1])
        self._maximiser = Maximiser(self.flows, self.gains.transpose(1, 0, 2).reshape(shape[0], -1))

    @cached_property
    def is_available(self) -> Array:
        """By configuration and period."""
        site, units = self.site, list(self.site.machine.units.values())
        available = np.ones((len(self.gains), len(site.flow)), bool)
        for counts, members in zip(self.counts.T, site.station.groups if units else (), strict=False):
            available &= counts[:, None] <= most_running(units[members[0]], len(members))
        return available

    @cached_property
    def switches(self) -> tuple[list[Array], Array]:
        """Columns that count units, or say whether it runs; and their values by configuration, resting last."""
        site = self.site
        counted = site.unit_counts() if self.counts.shape[1] else []
        columns, values = [own for _, own in counted], [self.counts[:, groups].sum(axis=1) for groups, _ in counted]
        if site.on is not None:
            columns, values = [*columns, site.on], [*values, np.ones(len(self.counts), int)]
        return columns, np.pad(np.reshape(values, (len(columns), len(self.counts))).T, ((0, 1), (0, 0)))

    @cached_property
    def lines(self) -> dict[str, dict[int, Line]]:
        """By group of units: lines above (1) and below (-1) the power of one."""
        units = {unit.group: unit for unit in self.site.station.units}
        return {group: {side: self.overestimator.line(unit, side) for side in (1, -1)} for group, unit in units.items()}

    def place(self, volumes: Array) -> Place:
        place = np.clip(
            (self.head.at(volumes) - self.heads[0]) / (self.heads[1] - self.heads[0]), 0, len(self.heads) - 1
        )
        cell = np.minimum(place.astype(int), len(self.heads) - 2)
        return Place(cell, place - cell)

    def best_flows(self, heads: Array, prices: Prices, water: Array) -> tuple[Array, Array]:
        """The values and rows of the best flows at these heads of the lattice, by configuration first."""
        numbers = np.arange(len(self.gains)).reshape(-1, *[1] * heads.ndim)
        rows = self._maximiser.rows(numbers * len(self.heads) + heads, prices.power, water)
        gains = self.gains[numbers, rows, heads]
        earned = prices.power * np.nan_to_num(gains, neginf=0) + prices.reach * self.reaches[numbers, heads]
        return np.where(np.isfinite(gains), earned - water * self.flows[rows], -np.inf), rows

    def points(self, configuration: Array, row: Array, volumes: Array) -> Points:
        place = self.place(volumes)
        configuration, runs = np.broadcast_to(configuration, place.cell.shape), configuration >= 0
        if not len(self.gains):
            nothing = np.zeros(configuration.shape)
            return Points(configuration, nothing, nothing, nothing, volumes)
        gain = place.between(*(self.gains[configuration, row, place.cell + end] for end in (0, 1)))
        reach = place.between(*(self.reaches[configuration, place.cell + end] for end in (0, 1)))
        gain = np.where(runs, np.where(np.isfinite(gain), gain, np.nan), 0.0)
        return Points(configuration, np.broadcast_to(self.flows[row] * runs, gain.shape), gain, reach * runs, volumes)

    @cached_property
    def typical_rows(self) -> Array:
        """The least flow, the most efficient and the greatest: by those, configuration and cell of the heads."""
        gains = self.gains[..., :-1]
        runs = np.isfinite(gains)
        rates = gains / np.maximum(self.flows, _LEAST_LOAD * self.flows[-1])[:, None]
        return np.array([runs.argmax(axis=1), rates.argmax(axis=1), len(self.flows) - 1 - runs[:, ::-1].argmax(axis=1)])


class Subproblems:
    """A machine's, in some periods. `box` has the limits of its volumes, by lake, side and period."""

    def __init__(self, pricer: Pricer, box: Array, periods: slice) -> None:
        self.pricer, self.box, self.is_available = pricer, box[..., periods], pricer.is_available[:, periods]
        self.vertices = pricer.head.vertices(self.box, pricer.heads)
        self._place, self._levels = pricer.place(self.vertices), pricer.head.levels(self.vertices)
        self._moving = [lake for lake, (low, high) in enumerate(self.box) if (low < high).any()]

    def _running(self, prices: Prices) -> tuple[Array, Array]:
        """The most that it earns and the row of that flow, by configuration, vertex and period."""
        pricer, place, periods = self.pricer, self._place, np.arange(len(prices.power))
        ends = np.array([place.cell, place.cell + 1])
        if prices.by_volume.any() or prices.by_level.any():
            added = prices.by_volume[:, None] * self.vertices + prices.by_level[:, None] * self._levels
            values, rows = pricer.best_flows(ends, prices, prices.water + added.sum(axis=0))
        else:  # vertices in one cell then share their best flows
            first = ends.min(axis=(0, 1))
            heads = np.minimum(first + np.arange((ends - first).max() + 1)[:, None], len(pricer.heads) - 1)
            values, rows = (own[:, ends - first, periods] for own in pricer.best_flows(heads, prices, prices.water))
        values = place.between(values[:, 0], values[:, 1]) - (prices.storage[:, None] * self.vertices).sum(axis=0)
        rows = np.where(place.share > 0.5, rows[:, 1], rows[:, 0])
        return np.where(self.is_available[:, None], values, -np.inf), rows

    def _resting(self, prices: Prices) -> Array:
        return np.maximum(*(-prices.storage * self.box[:, side] for side in (0, 1))).sum(axis=0)

    def by_configuration(self, prices: Prices) -> Array:
        """The most that each could earn, and last that of resting, before the prices on the configurations."""
        return np.vstack([self._running(prices)[0].max(axis=1), self._resting(prices)])

    def solve(self, prices: Prices) -> tuple[Array, Points]:
        """φ by period; and the best running point, with the same flow at the box's edges, which saves many rounds."""
        resting = self._resting(prices) - prices.configuration[-1]
        if not len(self.pricer.gains):
            return resting, self.first_points()
        values, rows = self._running(prices)
        values, periods = values - prices.configuration[:-1, None], np.arange(len(resting))
        configuration, vertex = np.divmod(values.reshape(-1, len(periods)).argmax(axis=0), values.shape[1])
        volumes, lakes = self.vertices[:, vertex, periods], np.arange(2)[:, None]
        edges = [np.where(lakes == lake, side, volumes) for lake in self._moving for side in self.box[lake]]
        points = self._points(configuration, rows[configuration, vertex, periods], np.stack([volumes, *edges], axis=1))
        return np.maximum(resting, values[configuration, vertex, periods]), points

    def _points(self, configuration: Array, row: Array, volumes: Array) -> Points:
        points = self.pricer.points(configuration, row, volumes)
        is_available = np.vstack([self.is_available, np.ones(self.box.shape[-1], bool)])
        is_available = np.take_along_axis(is_available, points.configuration, axis=0)
        return points._replace(gain=np.where(is_available, points.gain, np.nan))

    def first_points(self) -> Points:
        """Resting, and each configuration's typical flows, at the corners of the box."""
        ups, downs = (limits[: 1 + (lake in self._moving)] for lake, limits in enumerate(self.box))
        corners = np.stack([np.array([up, down]) for up in ups for down in downs], axis=1)
        cell, typical = self.pricer.place(corners).cell, self.pricer.typical_rows
        rows = np.concatenate([np.zeros((1, *cell.shape), int), typical[:, :, cell].reshape(-1, *cell.shape)])
        configurations = np.append(-1, np.tile(np.arange(typical.shape[1]), len(typical))).repeat(len(cell))
        return self._points(
            configurations[:, None], rows.reshape(-1, cell.shape[-1]), np.tile(corners, (1, len(rows), 1))
        )
