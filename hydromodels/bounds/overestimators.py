"""Tables that no running machine can beat, on a lattice of flows and heads.

A `Ceiling` holds gains: MW made, or less those used. Heads carry the same sign, so more is better for pumps too.
For every true operating point there is a mix of lattice flows with its mean flow, whose gains, read on straight lines
between heads, average at least its own. So a linear function is greatest over the true points no higher than over
the lattice. Each step below keeps that property.
"""

from functools import reduce
from itertools import groupby, product
from math import inf, prod
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, maximum_filter1d

from hydromodels.arrays import TOLERANCE, Array, Span
from hydromodels.case.hydraulics import commitment_of, flow_limit, head_span, tailwater_span
from hydromodels.case.operating_units import OperatingUnit, Station
from hydromodels.solvers.clock import checkpoint

_FLOWS, _HEADS = 480, 64
_MOST_MODES = 40
_FLOOR = 1e-5  # of a unit's power, for curvature that changes between two samples
_RATE_MARGIN = 0.02


class Ceiling(NamedTuple):
    counts: tuple[int, ...]  # of the running units in each group; empty if any may run
    gains: Array  # flows by heads; -inf where the machine cannot run


def _with_midpoints(lattice: Array, knots: list[float]) -> Array:
    points = np.union1d(lattice, np.clip(knots, lattice[0], lattice[-1]))
    return np.union1d(points, (points[1:] + points[:-1]) / 2)


def _between(lattice: Array, values: Array, points: Array) -> Array:
    """Straight lines along the first axis."""
    cell = np.clip(np.searchsorted(lattice, points, "right") - 1, 0, len(lattice) - 2)
    share = ((points - lattice[cell]) / np.diff(lattice)[cell])[:, None]
    return (1 - share) * values[cell] + share * values[cell + 1]


def _about_each_node(lattice: Array, points: Array, values: Array) -> Array:
    """The greatest of the values at `points`, in the cells on either side of each node."""
    firsts = np.searchsorted(points, lattice)
    cells = np.maximum(np.maximum.reduceat(values, firsts[:-1], axis=0), values[firsts[1:]])
    return np.maximum(np.concatenate([cells[:1], cells]), np.concatenate([cells, cells[-1:]]))


def _together(first: Array, second: Array) -> Array:
    """The best way to share each flow between two tables."""
    checkpoint()
    found = np.full_like(first, -inf)
    rows, others = (np.flatnonzero(np.isfinite(table[:, -1])) for table in (first, second))
    if len(rows) < len(others):
        first, second, rows, others = second, first, others, rows
    for i in others if len(rows) else ():
        part = found[rows[0] + i : rows[-1] + i + 1]
        np.maximum(part, first[rows[0] : rows[0] + len(part)] + second[i], out=part)
    return found


class Ceilings:
    """`heads` are signed gross heads, with any tailwater table at its best."""

    def __init__(self, station: Station) -> None:
        self.station, self.case, self.machine, self.sign = station, station.case, station.machine, station.sign
        machine = self.machine
        self.step = max(machine.flow_ceiling, 1e-6) / _FLOWS
        self.flows = self.step * np.arange(_FLOWS + 2)
        self.least_flows = np.maximum(self.flows - self.step, 0)  # units' flows can be rounded so that sums move less
        low, high = sorted(self.sign * np.nan_to_num(head_span(self.case, machine)))
        losses = (machine.head_loss + max((machine.penstocks or {"": 0.0}).values())) * machine.flow_ceiling**2
        self.heads = np.linspace(low - losses - 1e-3, high + 1e-3, _HEADS)

    def _unit(self, unit: OperatingUnit) -> Array:
        """Where a function is concave or convex, it passes a chord by at most twice what it does at the middle."""
        last = min(int(unit.span[1] / self.step) + 1, _FLOWS + 1)
        first = min(int(unit.span[0] / self.step), last - 1)
        lattice = self.flows[first : last + 1]
        q = _with_midpoints(lattice, [*unit.law.knots, *unit.span])
        h = _with_midpoints(self.heads, [self.sign * head for head in unit.law.head_knots])
        floor, cap = sorted(self.sign * np.array([unit.power_min.min() - TOLERANCE, unit.power_max.max() + TOLERANCE]))
        gains = np.minimum(self.sign * unit.law.power(q[:, None], self.sign * h, self.case.gravity) + 0 * h, cap)
        nodes = gains[np.ix_(np.searchsorted(q, lattice), np.searchsorted(h, self.heads))]
        excess = gains - _between(lattice, _between(self.heads, nodes.T, h).T, q)
        excess = _about_each_node(lattice, q, _about_each_node(self.heads, h, excess.T).T)
        nodes = nodes + 2 * np.maximum(excess, 0) + _FLOOR * np.abs(gains).max()

        least, most = (end + 0 * h for end in unit.law.flow_range(self.sign * h))
        least, most = -_about_each_node(self.heads, h, -least), _about_each_node(self.heads, h, most)
        near = lattice[:, None] + self.step >= least, lattice[:, None] - self.step <= most
        allowed = np.any([(lattice + self.step >= a) & (lattice - self.step <= b) for a, b in unit.ranges], axis=0)
        allowed = near[0] & near[1] & np.reshape(allowed, (-1, 1)) & (maximum_filter(nodes, 3) >= floor)
        table = np.full((len(self.flows), _HEADS), -inf)
        table[first : last + 1] = np.where(allowed, nodes, -inf)
        return np.maximum.accumulate(table, axis=1)

    def _after(self, table: Array, losses: Array) -> Array:
        """By the head before a loss, which is at least this many metres at each flow."""
        if not losses.any():
            return table
        runs, nodes = np.isfinite(table), np.arange(_HEADS)
        lowest = runs.argmax(axis=1)[:, None]
        filled = np.where(runs[:, -1:], np.take_along_axis(table, np.maximum(nodes, lowest), axis=1), 0.0)
        place = nodes - (losses / (self.heads[1] - self.heads[0]))[:, None]
        cell = np.clip(np.floor(place).astype(int), 0, _HEADS - 2)
        share = np.clip(place - cell, 0, 1)
        padded = np.hstack([filled[:, :1], filled, filled[:, -1:]])
        bends = np.maximum(-np.diff(padded, 2), 0)  # a kink that falls between two nodes rises above their chord
        bends[:, -1] = 0

        def at(values: Array, shift: int) -> Array:
            return np.take_along_axis(values, cell + shift, axis=1)

        found = (1 - share) * at(filled, 0) + share * at(filled, 1) + np.maximum(at(bends, 0), at(bends, 1)) / 4
        reached = (place + 1 >= lowest) | (lowest == 0)
        return np.maximum.accumulate(np.where(runs[:, -1:] & reached, found, -inf), axis=1)

    def _idle(self) -> Array:
        table = np.full((len(self.flows), _HEADS), -inf)
        table[0] = 0
        return table

    def _houses(self, by_group: bool) -> dict[tuple[int, ...], Array]:
        """By the net head that the units share."""
        station, idle = self.station, self._idle()
        options: dict[int, dict[tuple[int, ...], Array]] = {}
        for number, group in enumerate(station.groups):
            one, tables = self._unit(station.units[group[0]]), [idle]
            for _ in group:
                tables.append(_together(tables[-1], one))
            options[number] = {(n,): t for n, t in enumerate(tables)} if by_group else {(): np.max(tables, axis=0)}

        def joined(a: dict[tuple[int, ...], Array], b: dict[tuple[int, ...], Array]) -> dict[tuple[int, ...], Array]:
            return {i + j: _together(a[i], b[j]) for i, j in product(a, b)}

        def penstock(number: int) -> str:
            return station.units[station.groups[number][0]].penstock or ""

        order, branches = sorted(options, key=penstock), []
        for name, numbers in groupby(order, penstock):
            losses = (self.machine.penstocks or {}).get(name, 0.0) * self.least_flows**2
            tables_by_count = reduce(joined, (options[number] for number in numbers))
            branches.append({counts: self._after(table, losses) for counts, table in tables_by_count.items()})
        found = reduce(joined, branches)
        return {tuple(c[k] for k in np.argsort(order)): t for c, t in found.items() if any(c)} if by_group else found

    def _tail_rise(self) -> Array:
        machine, case = self.machine, self.case
        if machine.tailwater is None or machine.head is not None or not machine.generates:
            return 0 * self.flows
        outlet = -inf if machine.outlet_level is None else machine.outlet_level
        lowest = np.array([max(tailwater_span(case, machine, flow)[0], outlet) for flow in self.least_flows.tolist()])
        return lowest - lowest[0]

    def _allowed(self, rise: Array) -> Array:
        """By the machine's own limits on its flow."""
        machine, rules = self.machine, commitment_of(self.case, self.machine)
        least = max(min(unit.span[0] for unit in self.station.units), min(rules.flow_min) if rules else 0)
        allowed = (self.flows + self.step >= least)[:, None] & np.ones(_HEADS, bool)
        if machine.flow_limit is None:
            return allowed
        limits = maximum_filter1d(flow_limit(machine, self.sign * (self.heads - rise[:, None])) + 0 * self.heads, 5)
        if machine.tailwater is not None:  # other water may raise it, and so worsen the head by any amount
            limits = np.maximum(limits, flow_limit(machine, self.sign * self.heads[0]))
        return allowed & (self.least_flows[:, None] <= limits)

    def tables(self, by_group: bool) -> list[Ceiling]:
        """Of the running machine: one for each count of running units, if that is wanted and they are few."""
        by_group = by_group and prod(len(group) + 1 for group in self.station.groups) <= _MOST_MODES
        rise = self._tail_rise()
        losses, allowed = rise + self.machine.head_loss * self.least_flows**2, self._allowed(rise)
        found = (Ceiling(c, np.where(allowed, self._after(t, losses), -inf)) for c, t in self._houses(by_group).items())
        return [ceiling for ceiling in found if np.isfinite(ceiling.gains).any()]

    def rates(self, unit: OperatingUnit) -> Span:
        """The least and most MW per m³/s, with room to spare."""
        flows = _with_midpoints(np.linspace(max(unit.span[0], 1e-9), max(unit.span[1], 2e-9), 65), unit.law.knots)
        heads = self.sign * _with_midpoints(self.heads, [self.sign * head for head in unit.law.head_knots])
        rates = unit.law.power(flows[:, None], heads, self.case.gravity) / flows[:, None]
        return max(float(rates.min()) * (1 - _RATE_MARGIN), 0.0), max(float(rates.max()), 0.0) * (1 + _RATE_MARGIN)
