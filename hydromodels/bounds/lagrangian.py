"""A bound that keeps each machine, in each period, within the convex hull of its true operating points.

The hull spans power, flow, on and off, and the volumes that set the head. An LP mixes a few such points, and gains more
where its duals ask for them. Those duals are only prices: the bound is what the base and each machine could earn at
them, which is true whatever they are.
"""

from dataclasses import replace

import numpy as np

from hydromodels.arrays import TOLERANCE, Array
from hydromodels.bounds.pricing import Points, Pricer
from hydromodels.bounds.relaxation import as_the_replay_allows, linear_relaxation
from hydromodels.bounds.rlt import Balances, Product
from hydromodels.solvers.certificates import certify
from hydromodels.solvers.clock import Clock, checkpoint
from hydromodels.solvers.graph import Graph
from hydromodels.solvers.growing import GrowingLp
from hydromodels.solvers.links import Links, Term
from hydromodels.solvers.problem import Problem

_ROUNDS = 25
_WINDOW_ROWS = {False: 2200, True: 6000}  # by whether the balances are multiplied
_SHORTEST_WINDOW, _OVERLAP = 8, 6
_SETTLED = 1e-4  # how near a window's bound must come to its LP's optimum, as a share of the worth of full power


class Hull:
    """One machine's rows in the LP."""

    def __init__(self, pricer: Pricer, links: Links, lower: Array, upper: Array, products: list[Product]) -> None:
        self.pricer, self.products, site = pricer, products, pricer.site
        box = np.zeros((2, 2, len(site.flow)))
        for k, lake in enumerate(site.lakes):
            box[k] = np.clip([lake.at(lower), lake.at(upper)], *lake.span)
        self.box, self.middle = box, box.mean(axis=1)  # volumes are counted from here, to keep the numbers small
        self.whole = links.rows([(site.flow, 0.0)], 1, 1)
        self.power = links.rows([(site.power, pricer.sign)], -np.inf, 0)
        self.flow = links.rows([(site.flow, -1.0)], 0, 0)
        self.lakes = {
            k: links.rows([(lake.columns, -lake.weights)], *[lake.constant - self.middle[k]] * 2)
            for k, lake in enumerate(site.lakes)
            if (box[k, 0] < box[k, 1]).any()
        }
        counted = site.unit_counts() if any(table.counts for table in pricer.tables) else []
        switches = [columns for _, columns in counted]
        counts = [[sum(table.counts[k] for k in groups) for groups, _ in counted] for table in pricer.tables]
        self.counts = np.array(
            [[*c, *[1] * (site.on is not None)] for c in counts] + [[0] * (len(switches) + (site.on is not None))]
        )
        switches += [] if site.on is None else [site.on]
        self.states = np.array([links.rows([(on, -1.0)], 0, 0) for on in switches], int).reshape(-1, len(site.flow))

    def look_at(self, periods: slice) -> None:
        self.periods = periods
        self.pricer.confine(self.box[..., periods])

    def columns(self, points: Points) -> tuple[Array, Array]:
        """The rows and coefficients of each point that can run."""
        at = self.periods
        entries: list[Term] = [(self.whole[at], 1.0), (self.power[at], -points.gain), (self.flow[at], points.flow)]
        entries += [(rows[at], points.volumes[k] - self.middle[k, at]) for k, rows in self.lakes.items()]
        entries += [(rows[at], self.counts[points.mode, k]) for k, rows in enumerate(self.states)]
        entries += [
            (p.rows[at], p.factor[at] * points.flow * (points.volumes[p.lake] - p.centre)) for p in self.products
        ]
        runs = np.isfinite(points.gain)
        rows, values = ([np.broadcast_to(entry[side], runs.shape)[runs] for entry in entries] for side in (0, 1))
        return np.array(rows).T, np.array(values).T

    def best(self, duals: Array) -> tuple[Array, Points]:
        """What it could earn in each period at these duals, but for those of the rows that count its points."""
        at = self.periods
        storage, states = np.zeros_like(self.middle[:, at]), self.counts @ duals[self.states[:, at]]
        for k, rows in self.lakes.items():
            storage[k] = duals[rows[at]]
        water, both = duals[self.flow[at]], np.zeros_like(storage)
        for product in self.products:
            both[product.lake] = np.maximum(duals[product.rows[at]], 0) * product.factor[at]
            water = water - both[product.lake] * product.centre
        values, points = self.pricer.best(np.maximum(duals[self.power[at]], 0), water, states, storage, both)
        return values + (storage * self.middle[:, at]).sum(axis=0), points


def limited_power(problem: Problem, pricers: list[Pricer]) -> Problem:
    """With each power between zero and its machine's greatest."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for pricer in pricers:
        site = pricer.site
        mosts = [
            np.minimum(pricer.ceilings.rates(w)[1] * w.flow_max, w.power_max + TOLERANCE) for w in site.station.units
        ]
        most = np.sum(mosts, axis=0)
        if pricer.sign > 0:
            most = np.minimum(most, max((table.gains.max() for table in pricer.tables), default=0) + pricer.margin)
        for columns, limit in [(site.power, most * (upper[site.flow] > 0)), *zip(site.unit_power, mosts, strict=False)]:
            lower[columns], upper[columns] = (
                np.maximum(lower[columns], 0),
                np.minimum(upper[columns], np.maximum(limit, 0)),
            )
    return replace(problem, lower=lower, upper=upper)


def _link_rates(links: Links, pricer: Pricer) -> None:
    """What the hull leaves open: how units share the power, and power that would pay to be wasted."""
    site, rates = pricer.site, [pricer.ceilings.rates(unit) for unit in pricer.site.station.units]
    if site.units:
        links.rows([(site.power, -1.0), (site.unit_power, 1.0)], 0, 0)
    for power, flow, (least, most) in zip(site.unit_power, site.unit_flow, rates, strict=False):
        links.rows([(power, 1.0), (flow, -least)], 0, np.inf)
        links.rows([(power, 1.0), (flow, -most)], -np.inf, 0)
    wasteful = pricer.sign * links.base.cost[site.power] <= 0
    worst = min(least for least, _ in rates) if pricer.sign > 0 else max(most for _, most in rates)
    links.rows([(site.power[wasteful], pricer.sign), (site.flow[wasteful], -pricer.sign * worst)], 0, np.inf)


def _gaining(rows: Array, values: Array, duals: Array) -> tuple[Array, Array]:
    gains = (values * duals[rows]).sum(axis=1) < -1e-6
    return rows[gains], values[gains]


def _most(problem: Problem, duals: Array) -> float:
    boxed = {side: np.nan_to_num(getattr(problem, side), posinf=0, neginf=0) for side in ("lower", "upper")}
    return certify(problem, duals, certify(replace(problem, **boxed), duals, 0.0).bound).bound


class HullBound:
    """`periods` are those of the base's columns. `value` starts at the machines' full power, and falls."""

    def __init__(self, base: Problem, pricers: list[Pricer], periods: Array, multiplied: bool) -> None:
        sites = [pricer.site for pricer in pricers]
        base = limited_power(as_the_replay_allows(base, sites), pricers)
        problem, periods = linear_relaxation(base, periods, sites)
        links, lower, upper = Links(problem), problem.lower, problem.upper
        self.value, self.multiplied = _most(problem, np.zeros(len(problem.row_lower))), multiplied
        for pricer in pricers:
            _link_rates(links, pricer)
        self._whole_rows = links.height  # the later ones lack the points' terms
        products = Balances(links, sites * multiplied, lower, upper).products
        self.hulls = [Hull(pricer, links, lower, upper, products.get(pricer.site, [])) for pricer in pricers]
        self.problem, self.length = links.problem(), len(pricers[0].site.flow)
        self.duals, self.sweeps = np.zeros(len(self.problem.row_lower)), 0
        periods = np.concatenate([periods, *links.positions])
        entries = self.problem.matrix.tocoo()
        self.row_periods = np.zeros(len(self.duals), int)
        np.maximum.at(self.row_periods, entries.row, np.where(periods < 0, self.length - 1, periods)[entries.col])
        for hull in self.hulls:
            for rows in (hull.whole, *hull.lakes.values()):
                self.row_periods[rows] = np.arange(self.length)
        self.window = max(self.length * _WINDOW_ROWS[multiplied] // len(self.duals), _SHORTEST_WINDOW)
        if multiplied:  # water on its way joins the periods of a delay
            site = pricers[0].site
            lag = max(way.longest_delay for way in site.river.waterways) / float(np.mean(site.case.grid.steps))
            self.window = max(self.window, int(2 * lag))

    def start_from(self, duals: Array) -> None:
        """Those of the base's rows. The machines pay for flow and power at cost."""
        self.duals[: len(duals)] = duals * np.isfinite(
            np.where(duals > 0, self.problem.row_upper[: len(duals)], self.problem.row_lower[: len(duals)])
        )
        worth = self.problem.cost - self.duals @ self.problem.matrix
        for hull in self.hulls:
            site = hull.pricer.site
            self.duals[hull.power], self.duals[hull.flow] = hull.pricer.sign * worth[site.power], -worth[site.flow]
        self._prove()

    def _prove(self) -> None:
        unlimited = np.where(self.duals > 0, self.problem.row_upper, -self.problem.row_lower) == np.inf
        prices, earned = np.where(unlimited, 0.0, self.duals), []
        for hull in self.hulls:
            checkpoint()
            hull.look_at(slice(None))
            prices[hull.whole] = 0
            earned.append(hull.best(prices)[0])
        problem, own = self.problem, slice(self._whole_rows)
        paid, sides = prices.copy(), np.where(prices > 0, problem.row_upper, np.where(prices < 0, problem.row_lower, 0))
        paid[own] = sides[own] = 0
        cost, offset = problem.cost - paid @ problem.matrix, problem.offset + paid @ sides
        base = replace(problem.only_rows(own), cost=cost, offset=offset)
        value = _most(base, prices[own]) + np.sum(earned) + 1e-9 * np.abs(earned).sum()
        self.value = min(self.value, float(value))

    def _window_lp(self, rows: Array) -> GrowingLp:
        """The other rows are paid for at their present duals."""
        problem, inside = self.problem, self.problem.matrix[rows]
        columns, outside = np.unique(inside.indices), self.duals.copy()
        outside[rows] = 0
        limits = problem.row_lower[rows], problem.row_upper[rows], problem.lower[columns], problem.upper[columns]
        cost = (problem.cost - outside @ problem.matrix)[columns]
        return GrowingLp(
            Problem(cost, 0.0, inside[:, columns], *limits, problem.integer[columns], Graph(len(columns))),
            self.multiplied,
        )

    def _improve(self, periods: slice, clock: Clock) -> None:
        """The best duals for the rows of these periods, by adding points until none gains much."""
        rows = np.flatnonzero((periods.start <= self.row_periods) & (self.row_periods < periods.stop))
        lp, place, duals = self._window_lp(rows), np.zeros(len(self.duals), int), self.duals.copy()
        place[rows] = np.arange(len(rows))
        for hull in self.hulls:
            hull.look_at(periods)
        new, least = [hull.columns(hull.pricer.first_points()) for hull in self.hulls], np.inf
        for _ in range(_ROUNDS):
            lp.add([(place[where], values) for where, values in new])
            if (found := lp.solve(clock)).duals is None:
                return
            duals[rows] = found.duals
            best = [hull.best(duals) for hull in self.hulls]
            missed = sum(
                (values - duals[h.whole[periods]]).sum() for h, (values, _) in zip(self.hulls, best, strict=True)
            )
            if found.objective + missed < least:
                least, self.duals[rows] = found.objective + missed, found.duals
            stake = sum(
                np.abs(duals[h.power[periods]]) @ self.problem.upper[h.pricer.site.power[periods]] for h in self.hulls
            )
            if least - found.objective <= _SETTLED * stake:
                return
            new = [_gaining(*hull.columns(points), duals) for hull, (_, points) in zip(self.hulls, best, strict=True)]
            if not any(len(where) for where, _ in new):
                return

    def sweep(self, clock: Clock) -> None:
        """One window after another, since the whole LP would take many times as long as all its parts."""
        window = self.length if self.length <= 1.5 * self.window else self.window
        stride = window if window == self.length else window - window // _OVERLAP
        for first in range(-(stride // 2) * (self.sweeps % 2) * (window < self.length), self.length, stride):
            if clock.left:
                self._improve(slice(max(first, 0), min(first + window, self.length)), clock)
            if first + window >= self.length:
                break
        self.sweeps += 1
        self._prove()
