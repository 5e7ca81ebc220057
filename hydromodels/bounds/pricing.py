"""What a machine could earn at most in each period, at given prices for its power, flow, state and lakes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from hydromodels.arrays import Array
from hydromodels.bounds.overestimators import Ceilings
from hydromodels.case.hydraulics import head_span, level_or_pressure_span
from hydromodels.engine.sites import Lake, Site
from hydromodels.physics.curves import Polynomial, Table

_NEVER = -1e30  # the value where it cannot run; infinity would not survive a weight of zero
_SAMPLES = 17  # of a polynomial level


class Points(NamedTuple):
    """Operating points, with periods along the last axis. Mode -1 is off."""

    mode: Array
    flow: Array
    gain: Array
    volumes: Array  # of the upper and the lower lake


class Shore(NamedTuple):
    """A lake's level on straight lines, which miss the true one by at most `error` metres."""

    volumes: Array
    levels: Array
    error: float

    def level(self, volume: Array) -> Array:
        return np.interp(volume, self.volumes, self.levels)

    def volume(self, level: Array) -> Array:
        return np.interp(level, self.levels, self.volumes)


def _shore(lake: Lake, outlet: float | None) -> Shore:
    curve, (low, high), error = lake.level, lake.span, 0.0
    volumes = np.unique(np.clip([low, high, *(curve.xs if isinstance(curve, Table) else ())], low, high))
    if isinstance(curve, Polynomial) and len(curve.polynomial) > 2:
        volumes = np.linspace(low, high, _SAMPLES)
        bends = Polynomial(polynomial=tuple(np.polynomial.polynomial.polyder(curve.polynomial, 2))).extremes(lake.span)
        error = max(map(abs, bends)) * (volumes[1] - volumes[0]) ** 2 / 8
    levels = curve(volumes) + 0 * volumes
    rising = np.maximum.accumulate(levels)
    shore = Shore(volumes, rising, error + float((rising - levels).max()))
    if outlet is None:
        return shore
    volumes = np.union1d(volumes, shore.volume(np.array(outlet)))
    return Shore(volumes, np.maximum(shore.level(volumes), outlet), shore.error)


def _upper_hull(flows: Array, gains: Array) -> tuple[Array, Array]:
    """The rows at its corners, and the falling slopes between them."""
    rows = np.flatnonzero(np.isfinite(gains))
    if len(rows) < 2:
        return rows, np.zeros(0)
    widths = np.diff(flows[rows])
    fit = isotonic_regression(np.diff(gains[rows]) / widths, weights=widths, increasing=False)
    return rows[fit.blocks], fit.x[fit.blocks[:-1]]


def _hulls(flows: Array, gains: Array) -> tuple[Array, Array]:
    """The corners at every head in one list, with rising keys: 4 · head - arctan of the slope that follows."""
    rows, keys = [], []
    for head, (corners, slopes) in enumerate(_upper_hull(flows, column) for column in gains.T):
        rows.append(corners if len(corners) else [-1])
        keys.append(4 * head + np.append(-np.arctan(slopes), 2))
    return np.concatenate(rows), np.concatenate(keys)


class Pricer:
    """The signed head is sign · (upper level - lower level) + `offset`."""

    def __init__(self, site: Site) -> None:
        self.site, self.ceilings, machine = site, Ceilings(site.station), site.machine
        ruled = any(unit.commitment or unit.keys.available for unit in machine.units.values())
        self.tables, self.sign = self.ceilings.tables(by_group=ruled), site.station.sign
        flat = Shore(np.zeros(1), np.zeros(1), 0.0)
        shores = [_shore(lake, machine.outlet_level if k else None) for k, lake in enumerate(site.lakes)]
        self.upper, self.lower = (*shores, flat, flat)[:2]
        best, self.offset = max(self.sign * np.nan_to_num(head_span(site.case, machine))), 0.0
        if len(site.lakes) < 2:
            levels = level_or_pressure_span(site.case, machine.upstream) if site.lakes else (0.0, 0.0)
            self.offset = best - max(self.sign * np.array(levels))
        self.heads, self.flows = self.ceilings.heads, self.ceilings.flows
        self.hulls = [_hulls(self.flows, table.gains) for table in self.tables]
        with np.errstate(invalid="ignore"):
            steps = [np.nan_to_num(np.diff(table.gains), posinf=0, neginf=0).max() for table in self.tables]
        self.level_error = (self.upper.error + self.lower.error) / (self.heads[1] - self.heads[0])  # in cells
        self.margin = max(steps, default=0.0) * self.level_error

    def _place(self, volumes: Array) -> tuple[Array, Array]:
        """The cell of the lattice that holds the head at these volumes, and how far into it."""
        head = self.sign * (self.upper.level(volumes[0]) - self.lower.level(volumes[1])) + self.offset
        place = np.clip((head - self.heads[0]) / (self.heads[1] - self.heads[0]), 0, len(self.heads) - 1)
        cell = np.minimum(place.astype(int), len(self.heads) - 2)
        return cell, place - cell

    def _corners(self, box: Array) -> Array:
        """The pairs of volumes, by period, between which levels and tables all run straight."""
        ups, downs = (
            np.clip(shore.volumes[:, None], *limits)
            for shore, limits in zip((self.upper, self.lower), box, strict=True)
        )
        falls = (self.sign * (self.heads - self.offset))[:, None, None]
        pairs = [np.broadcast_arrays(ups[:, None], downs)]
        if len(self.upper.volumes) > 1:
            pairs.append(
                np.broadcast_arrays(np.clip(self.upper.volume(self.lower.level(downs) + falls), *box[0]), downs)
            )
        if len(self.lower.volumes) > 1:
            pairs.append(np.broadcast_arrays(ups, np.clip(self.lower.volume(self.upper.level(ups) - falls), *box[1])))
        return np.concatenate([np.reshape(pair, (2, -1, box.shape[-1])) for pair in pairs], axis=1)

    def confine(self, box: Array) -> None:
        """`box` is by lake, side and period."""
        self.box, self.corners = box, self._corners(box)
        self._moving = [k for k in range(2) if (box[k, 0] < box[k, 1]).any()]
        self.cells, self.shares = self._place(self.corners)

    def _best_flows(self, heads: Array, power: Array, water: Array, states: Array) -> tuple[Array, Array, Array]:
        """The best value, mode and row at these heads of the lattice."""
        wanted = 4 * heads - np.arctan2(water, power + 0.0)
        best, modes, rows = np.full(wanted.shape, _NEVER), np.zeros(wanted.shape, int), np.zeros(wanted.shape, int)
        for mode, (table, (corners, keys)) in enumerate(zip(self.tables, self.hulls, strict=True)):
            found = corners[np.searchsorted(keys, wanted)]
            gains = np.where(found < 0, 0.0, table.gains[found, heads])
            values = np.where(found < 0, _NEVER, power * gains - water * self.flows[found] - states[mode])
            better = values > best
            best, modes, rows = (
                np.where(better, values, best),
                np.where(better, mode, modes),
                np.where(better, found, rows),
            )
        return best, modes, rows

    def best(self, power: Array, water: Array, states: Array, storage: Array, both: Array) -> tuple[Array, Points]:
        """The most of power · gain - (water + both · volumes) · flow - states[mode] - storage · volumes.

        Also running points near that.
        """
        periods, sides = np.arange(len(power)), np.array([self.cells, self.cells + 1])
        off = np.maximum(-storage * self.box[:, 0], -storage * self.box[:, 1]).sum(axis=0)
        if both.any():
            values, modes, rows = self._best_flows(
                sides, power, water + (both[:, None] * self.corners).sum(axis=0), states
            )
        else:
            by_head = self._best_flows(np.arange(len(self.heads))[:, None], power, water, states)
            values, modes, rows = (part[sides, periods] for part in by_head)
        running = (
            (1 - self.shares) * values[0] + self.shares * values[1] - (storage[:, None] * self.corners).sum(axis=0)
        )
        corner = running.argmax(axis=0)
        volumes, nearest = self.corners[:, corner, periods], (self.shares[corner, periods] > 0.5).astype(int)
        mode, row = modes[nearest, corner, periods], rows[nearest, corner, periods]
        # The same flow at the box's edges saves many rounds.
        edges = [np.where(np.arange(2)[:, None] == k, side, volumes) for k in self._moving for side in self.box[k]]
        points = self.point(mode, row, np.stack([volumes, *edges], axis=1))
        return np.maximum(off, running[corner, periods] + power * self.margin), points

    def point(self, mode: Array, row: Array, volumes: Array) -> Points:
        """NaN for the gain where the machine cannot run there."""
        cell, share = self._place(volumes)
        gains = np.zeros((2, *cell.shape))
        for number, table in enumerate(self.tables):
            gains = np.where(mode == number, [table.gains[row, cell], table.gains[row, cell + 1]], gains)
        gains = np.where(np.isfinite(gains), gains, np.where([share > 1 - 1e-6, share < 1e-6], 0.0, np.nan))
        gain = (1 - share) * gains[0] + share * gains[1] + self.margin * (mode >= 0)
        return Points(mode + 0 * cell, self.flows[row] * (mode >= 0) + 0 * share, gain, volumes)

    def first_points(self) -> Points:
        """Off, and each mode's least, best and greatest flow, at the corners of the box."""
        ups, downs = (limits[: 1 + (k in self._moving)] for k, limits in enumerate(self.box))
        corners = np.stack([np.array([up, down]) for up in ups for down in downs], axis=1)
        cell = self._place(corners)[0]
        modes, rows = [-1 + 0 * cell], [0 * cell]
        for mode, choices in enumerate(self._typical_rows):
            modes, rows = modes + [mode + 0 * cell] * len(choices), rows + [by_cell[cell] for by_cell in choices]
        return self.point(np.concatenate(modes), np.concatenate(rows), np.tile(corners, (1, len(rows), 1)))

    @cached_property
    def _typical_rows(self) -> list[list[Array]]:
        found = []
        for table in self.tables:
            runs = np.isfinite(table.gains[:, 1:] + table.gains[:, :-1])
            rates = np.where(runs, table.gains[:, 1:] / np.maximum(self.flows, self.flows[20])[:, None], -np.inf)
            found.append([runs.argmax(axis=0), rates.argmax(axis=0), len(runs) - 1 - runs[::-1].argmax(axis=0)])
        return found
