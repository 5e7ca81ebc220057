"""Two linear models of power, which complete an outlined river about an operating point.

By modes, each machine is a mix of points on its true curves, with losses and tailwater inside them. Relaxed, that is
each period's convex hull; it chooses what runs. Nearby, the running units stay, and each moves a little along its own
curve; it finds the exact loads. In both, heads enter to first order.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydromodels.arrays import Array
from hydromodels.case.operating_units import OperatingUnit
from hydromodels.engine.session import Session
from hydromodels.engine.sites import Site, approximated_rows, sites_of
from hydromodels.engine.starts import store
from hydromodels.solvers.links import Links, Term
from hydromodels.solvers.problem import Problem, Solution

_SLIVER = 1e-9  # m³/s


@dataclass(frozen=True)
class Operation:
    """The outline's variables; and for each machine, its wheels' flows and whether they run."""

    x: Array
    flows: list[Array]
    running: list[Array]
    modes: list[Array]  # for each machine, each mode's share by period


class Mix:
    """One machine's columns in the model by modes."""

    def __init__(self, site: Site) -> None:
        modes = site.station
        self.site, paths = site, modes.paths if site.units or not site.machine.units else modes.useful_paths()
        self.runs = np.array([running for running, _ in paths]).reshape(-1, len(modes.wheels)).T  # wheels by modes
        self.mode_of = np.repeat(np.arange(len(paths)), [points.shape[1] for _, points in paths])
        self.nominal = np.hstack([np.zeros((len(modes.wheels), 0)), *(points for _, points in paths)])
        self.has_choice = len(paths) > 1 or (site.on is None and bool(site.machine.units))

    def _points(self, x: Array) -> tuple[Array, Array]:
        """Wheels by points by periods, moved within each wheel's limits; and where that is possible."""
        site, modes = self.site, self.site.station
        runs = self.runs[:, self.mode_of, None]
        low, high = (np.array([getattr(w, side) for w in modes.wheels])[:, None] for side in ("flow_min", "flow_max"))
        flows, possible = np.clip(self.nominal[..., None], low, high) * runs, (low <= high) & (high > 0)
        possible = possible | ~runs | np.zeros_like(flows, bool) | (site.on is None and not site.machine.units)
        for j, wheel in enumerate(modes.wheels):
            if wheel.is_limited:
                head = modes.heads(flows, site.gross_head(x, flows.sum(axis=0)))[j]
                ends = wheel.law.flow_range(head)
                least, most = np.maximum(ends[0], low[j]), np.minimum(ends[1], high[j])
                flow = np.clip(flows[j], least, most)
                for _ in range(4):  # power is about proportional to flow, so scaling converges
                    power = np.maximum(wheel.law.power(flow, head, site.case.gravity), _SLIVER)
                    wanted = np.clip(power, wheel.power_min, wheel.power_max)
                    flow = np.clip(np.maximum(flow, 1e-6 * (wanted > power)) * (wanted / power) ** 0.9, least, most)
                flows[j] = flow * runs[j]
                possible[j] &= ~runs[j] | (np.abs(wanted - power) <= 0.01 * wanted)
        return flows, possible.all(axis=0)

    def link(self, links: Links, x: Array, flows: Array, unread: Array) -> None:
        site = self.site
        self.points, possible = self._points(x)
        self.weights = links.columns(1.0 * possible)
        totals, powers = self.points.sum(axis=0), site.powers(x, self.points)
        by_mode = [self.weights[self.mode_of == m] for m in range(self.runs.shape[1])]
        self.shares = self.weights[:0]
        if self.has_choice:
            self.shares = links.columns(np.ones((len(by_mode), len(site.flow))), integer=True)
            for weights, share in zip(by_mode, self.shares, strict=True):
                links.rows([(weights, 1.0), (share, -1.0)], 0, 0)
        running = self.shares if self.has_choice else self.weights
        states = [self.shares, *([] if site.on is None else [site.on[None]]), *([site.unit_on] if site.units else [])]
        self.switches = np.concatenate(states)
        if site.on is None:
            links.rows([(running, 1.0)], 0, 1)
        else:
            links.rows([(running, 1.0), (site.on, -1.0)], 0, 0)
        self.flow_rows = links.rows([(self.weights, totals), (site.flow, -1.0)], 0, 0)
        terms, constant = site.following_the_head(x, flows)[-1]
        links.define(site.power, [(self.weights, powers.sum(axis=0)), *terms], constant, unread)
        for group in site.station.groups if site.units else ():
            count = self.runs[group].sum(axis=0)[:, None]
            links.rows([(running, 1.0 * count), (site.unit_on[group], -1.0)], 0, 0)
            links.rows([(self.weights, self.points[group].sum(axis=0)), (site.unit_flow[group], -1.0)], 0, 0)
            if not unread[site.unit_power[group]].all() or links.base.cost[site.unit_power[group]].any():
                links.rows([(self.weights, powers[group].sum(axis=0)), (site.unit_power[group], -1.0)], 0, 0)

    def read(self, x: Array, alike: bool) -> tuple[Array, Array, Array]:
        """The wheels' flows, whether they run, and the modes' shares."""
        site, weights = self.site, x[self.weights]
        shares = np.array([weights[self.mode_of == m].sum(axis=0) for m in range(self.runs.shape[1])])
        shares = shares.reshape(-1, len(site.flow))
        flows, running = (self.points * weights).sum(axis=1), self.runs @ shares > 0.5
        if not site.units:
            return flows, running | (site.on is None and not site.machine.units and not self.has_choice), shares
        on = x[site.unit_on]
        for group in site.station.groups if alike else ():  # the loads go to the copies that run
            ranks = np.argsort(np.argsort(-on[group].round(3), axis=0, kind="stable"), axis=0)
            flows[group] = np.take_along_axis(flows[group], ranks, axis=0)
        return flows if alike else x[site.unit_flow], on > 0.5, shares


class Outlined:
    """An outlined model, and its two completions."""

    def __init__(self, session: Session) -> None:
        self.session, self.sites = session, sites_of(session)
        problem = self.problem = session.problem
        self.width = len(problem.lower)
        self.nonlinear = problem.graph.nonlinear_variables & ~problem.integer
        in_rows = np.bincount(problem.matrix.indices, minlength=self.width)[: self.width] > 0
        self.unread = ~in_rows & ~self.nonlinear & np.isinf(problem.lower) & np.isinf(problem.upper)
        self.volumes = session.columns("volume")
        components = (component for river in session.rivers for component in river.case.components.values())
        self.alike = session.river.shortcuts and all(component.treats_units_alike for component in components)

    @cached_property
    def mixes(self) -> list[Mix]:
        return [Mix(site) for site in self.sites]

    @cached_property
    def telling_rows(self) -> Array:
        """All but the limits on a running wheel's flow, which its points keep anyway."""
        blocks = [site.block for site in self.sites if not site.machine.units and site.machine.flow_limit is None]
        rows = [block.component(name) for block in blocks for name in ("flows_only_when_on", "flow_min")]
        implied = {id(row) for row in rows}
        return np.array([id(row.parent_component()) not in implied for row in self.session.reading.constraints])

    def at_rest(self) -> Operation:
        idle = [np.zeros((len(site.station.wheels), len(site.flow))) for site in self.sites]
        return Operation(self.session.reading.values(), idle, [flows > 0 for flows in idle], [])

    def soft_rows(self, problem: Problem, by_modes: bool) -> Array:
        """Those that an expansion may fail to meet though the river can."""
        soft = approximated_rows(self.problem, self.sites)
        soft = soft[self.telling_rows] if by_modes else soft
        return np.append(soft, np.zeros(len(problem.row_lower) - len(soft), bool))

    def by_modes(self, about: Operation, radius: float) -> Problem:
        links = Links(self.problem.near(about.x, radius, self.volumes).only_rows(self.telling_rows))
        for mix, flows in zip(self.mixes, about.flows, strict=True):
            mix.link(links, about.x, flows, self.unread)
        return links.problem()

    def read_modes(self, x: Array) -> Operation:
        flows, running, shares = zip(*(mix.read(x, self.alike) for mix in self.mixes), strict=True)
        return self._settled(Operation(x[: self.width], list(flows), list(running), list(shares)))

    def as_modes(self, operation: Operation, width: int) -> Array:
        """Its discrete decisions, in the columns of the model by modes."""
        x = np.append(operation.x, np.zeros(width - self.width))
        for mix, shares in zip(self.mixes, operation.modes, strict=True):
            x[mix.shares] = shares[: len(mix.shares)]
        return x

    def outline_duals(self, by_modes: Solution) -> Array:
        assert by_modes.duals is not None
        duals = np.zeros(len(self.telling_rows))
        duals[self.telling_rows] = by_modes.duals[: self.telling_rows.sum()]
        return duals

    def worth_of_water(self, by_modes: Solution) -> float:
        """Of all that passes the machines. The objective itself may be near zero, as under a demand."""
        assert by_modes.duals is not None and by_modes.x is not None
        return sum(float(np.abs(by_modes.duals[mix.flow_rows]) @ by_modes.x[mix.site.flow]) for mix in self.mixes)

    def _settled(self, operation: Operation) -> Operation:
        """With the true powers of its flows."""
        x = operation.x.copy()
        for site, flows in zip(self.sites, operation.flows, strict=True):
            powers = site.powers(x, flows)
            x[site.power] = powers.sum(axis=0)
            if site.units:
                x[site.unit_flow], x[site.unit_power] = flows, powers
        return replace(operation, x=x)

    def nearby(self, about: Operation, radius: float) -> tuple[Problem, list[Array]]:
        """The model with every discrete decision held, and each machine's columns of moves."""
        x = about.x
        links = Links(self.problem.near(x, radius, self.volumes | self.nonlinear).held(x))
        moves = [
            self._link_moves(links, site, x, flows, running, radius)
            for site, flows, running in zip(self.sites, about.flows, about.running, strict=True)
        ]
        return links.problem(), moves

    def _link_moves(self, links: Links, site: Site, x: Array, flows: Array, running: Array, radius: float) -> Array:
        """Each wheel gets two steps up and two down. The first ends at the next knot, if that is near."""
        count = len(flows)
        stops = np.array([_stops(wheel, q, radius) for wheel, q in zip(site.station.wheels, flows, strict=True)])
        stops = np.where(running[:, None], stops, flows[:, None])  # wheels by stops by periods
        trials = np.where(np.eye(count, dtype=bool)[..., None, None], stops, flows[:, None, None])
        widths, powers = np.diff(stops, axis=1), site.powers(x, trials)
        slopes = (
            np.diff(powers, axis=2) / np.maximum(widths, _SLIVER) * (widths > _SLIVER)
        )  # whose, moved, step, period
        total = slopes.sum(axis=0)
        own = np.arange(count)
        slopes[own, own] += site.station.sign * _concave(site.station.sign * total, widths > _SLIVER) - total
        moves = links.columns(widths * (widths > _SLIVER))
        now, following = powers[:, 0, 2], site.following_the_head(x, flows)

        def power(which: Array, whose: Array, terms: list[Term], constant: Array, base: Array) -> None:
            links.define(which, [(moves, whose * _WAYS), *terms], base + constant, self.unread)

        links.rows([(site.flow, 1.0), (moves, -_WAYS)], flows.sum(axis=0), flows.sum(axis=0))
        power(site.power, slopes.sum(axis=0), *following[-1], now.sum(axis=0))
        for j in range(len(site.units)):
            links.rows([(site.unit_flow[j], 1.0), (moves[j], -_WAYS)], flows[j], flows[j])
            power(site.unit_power[j], slopes[j], *following[j], now[j])
        return moves

    def read_nearby(self, about: Operation, moves: list[Array], x: Array) -> Operation:
        flows = [np.maximum(q + (x[m] * _WAYS).sum(axis=1), 0) for q, m in zip(about.flows, moves, strict=True)]
        return self._settled(replace(about, x=x[: self.width], flows=flows))

    def error(self, operation: Operation) -> float:
        """By how much the true physics breaks a row of the outline."""
        return float(self.problem.violations(self.problem.at(operation.x)).max(initial=0))

    def load(self, operation: Operation) -> None:
        """Into the model. Units that have no columns still carry their flows to the replay."""
        self.session.reading.load(operation.x)
        for site, flows, running in zip(self.sites, operation.flows, operation.running, strict=True):
            for j, unit in enumerate(site.block.unit.values() if site.machine.units and not site.units else ()):
                store(unit.flow, flows[j])
                store(unit.on, running[j])


_WAYS = np.array([-1.0, -1.0, 1.0, 1.0])[:, None]


def _stops(wheel: OperatingUnit, flow: Array, radius: float) -> Array:
    """Five flows by period, with the present one in the middle."""
    reach = min(2 * radius, 1.0) * wheel.span[1]
    knots = np.array([-np.inf, *wheel.law.knots, np.inf])
    below, above = knots[np.searchsorted(knots, flow - 1e-7) - 1], knots[np.searchsorted(knots, flow + 1e-7)]
    lowest = np.minimum(np.maximum(flow - reach, wheel.flow_min), flow)
    highest = np.maximum(np.minimum(flow + reach, wheel.flow_max), flow)
    near = np.maximum(below, flow - reach / 4), np.minimum(above, flow + reach / 4)
    return np.clip([lowest, near[0], flow, near[1], highest], lowest, highest)


def _concave(slopes: Array, used: Array) -> Array:
    """Slopes that never rise, so that no step pays before those nearer the middle, and no two opposite ones pay."""
    far_down, down, up, far_up = np.moveaxis(slopes, 1, 0)
    dented = used[:, 1] & used[:, 2] & (up > down)
    down, up = np.where(dented, (up + down) / 2, down), np.where(dented, (up + down) / 2, up)
    return np.stack([np.maximum(far_down, down), down, up, np.minimum(far_up, up)], axis=1)
