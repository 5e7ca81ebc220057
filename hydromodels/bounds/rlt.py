"""Each water balance times its volume, which ties the products of flow and volume that a hull leaves loose.

With w the volume plus what machines have sent and is still on its way, (outflow - inflow) · w is the fall of w² / 2.
Over time those squares nearly cancel, so a relaxation cannot run its machines only while its lakes are full.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydromodels.algebra.ports import flow_along
from hydromodels.arrays import Array
from hydromodels.case.hydraulics import head_volume
from hydromodels.case.waterways import Waterway
from hydromodels.engine.sites import Lake, Site
from hydromodels.solvers.links import Links, Term

_TANGENTS = 15
_LONGEST = 3000  # periods


class Linear(NamedTuple):
    """An expression in each period, with its range."""

    terms: list[Term]
    constant: Array | float
    low: Array
    high: Array

    def times(self, factor: Array | float) -> list[Term]:
        return [(columns, factor * coefficients) for columns, coefficients in self.terms]

    def plus(self, other: "Linear") -> "Linear":
        return Linear(
            self.terms + other.terms, self.constant + other.constant, self.low + other.low, self.high + other.high
        )


class Product(NamedTuple):
    """A row's term factor · flow · (volume - centre), which a machine's hull must supply for one of its lakes."""

    lake: int
    rows: Array
    factor: Array
    centre: float


class Balances:
    """`lower` and `upper` are the limits of the base's columns."""

    def __init__(self, links: Links, sites: list[Site], lower: Array, upper: Array) -> None:
        self.links, self.sites, self.lower, self.upper = links, sites, lower, upper
        self.products: dict[Site, list[Product]] = {site: [] for site in sites}
        lakes = {(id(site.river), lake.name): (site, lake) for site in sites for lake in site.lakes}
        for site, lake in lakes.values():
            reservoir, ways = site.case.reservoirs[lake.name], site.river.waterways
            ways = [way for way in ways if lake.name in (way.source, way.target)]
            plain = (
                reservoir.level is not None
                and not reservoir.cyclic
                and not reservoir.evaporation
                and all((w.least >= 0).all() for w in ways)
            )
            if plain and site.case.head_at != "start" and lake.span[0] < lake.span[1] and len(site.flow) <= _LONGEST:
                self._multiply(site, lake, ways)

    def _banded(self, matrix: Array, columns: Array, constant: Array | float = 0.0) -> Linear:
        """matrix @ x[columns], for a matrix with nothing negative."""
        bands = sparse.dia_array(np.where(matrix > 1e-12, matrix, 0)).offsets.tolist()
        terms: list[Term] = [(np.roll(columns, -k), np.append(np.zeros(-k), np.diagonal(matrix, k))) for k in bands]
        low, high = (
            sum((c * np.where(c > 0, side[where], 0) for where, c in terms), np.zeros(len(columns)) + constant)
            for side in (self.lower, self.upper)
        )
        return Linear(terms, constant, low, high)

    def _at_most(self, sign: float, flow: Linear, other: Linear) -> list[Term]:
        """Terms that can be as low as sign · flow · other, and by McCormick's planes no lower than they must."""
        if sign < 0:
            other = Linear(other.times(-1.0), -other.constant, -other.high, -other.low)
        if not np.isfinite(flow.high).all():
            return flow.times(other.low)
        corners = [a * b for a in (0, flow.high) for b in (other.low, other.high)]
        product = self.links.columns(np.max(corners, axis=0), lower=np.min(corners, axis=0))
        self.links.rows([(product, 1.0), *flow.times(-other.low)], 0, np.inf)
        plane = [(product, 1.0), *flow.times(-other.high), *other.times(-flow.high)]
        self.links.rows(plane, flow.high * (other.constant - other.high), np.inf)
        return [(product, 1.0)]

    def _half_square(self, amount: Linear) -> Term:
        """A mix of the corners of a polygon that encloses the parabola."""
        touching = np.linspace(amount.low, amount.high, _TANGENTS)
        left, right = np.concatenate([touching[:1], touching]), np.concatenate([touching, touching[-1:]])
        shares = self.links.columns(np.ones(left.shape))
        self.links.rows([(shares, 1.0)], 1, 1)
        self.links.rows([(shares, (left + right) / 2), *amount.times(-1.0)], amount.constant, amount.constant)
        return shares, left * right / 2

    def _multiply(self, home: Site, lake: Lake, ways: list[Waterway]) -> None:
        case, river, centre = home.case, home.river, sum(lake.span) / 2
        reservoir, hm3, same = case.reservoirs[lake.name], np.array(case.grid.hm3_per_flow), np.eye(len(home.flow))
        to_head = head_volume(case, np.eye(len(hm3), k=-1), same)
        sites = {site.block.key: site for site in self.sites if site.river is river}
        hulled = {key: k for key, site in sites.items() for k, own in enumerate(site.lakes) if own.name == lake.name}
        inflow, flows = reservoir.inflow.array.copy(), {way.key: home.columns(flow_along(river, way)) for way in ways}

        ending, transit = self._banded(same, lake.columns[1], -centre), self._banded(0 * same, home.flow)
        passing = {way.key: self._banded(same, flows[way.key]) for way in ways}
        for way in (way for way in ways if way.target == lake.name):
            delay = way.delay(case)
            inflow, arriving = inflow + delay.earlier, delay.weights.toarray()
            if way.key in hulled:
                travelling = np.cumsum(hm3[:, None] * (same - arriving), axis=0)
                ending = ending.plus(self._banded(travelling, flows[way.key]))
                transit = transit.plus(self._banded(to_head @ travelling, flows[way.key]))
            else:
                passing[way.key] = self._banded(arriving, flows[way.key])
        whole = self._banded(to_head, lake.columns[1], lake.constant - centre).plus(transit)

        shares, halves = self._half_square(ending)
        terms = [
            (shares, halves),
            (np.roll(shares, 1, axis=1), -np.roll(halves, 1, axis=1) * (np.arange(len(hm3)) > 0)),
        ]
        terms += whole.times(-hm3 * inflow)
        limit = hm3 * inflow * whole.constant + same[0] * (reservoir.volume_initial - centre) ** 2 / 2
        signs = {way.key: 1.0 if way.source == lake.name else -1.0 for way in ways}
        for key, flow in passing.items():
            if key not in sites:  # it seldom flows, so one plane will do
                flow = flow._replace(high=flow.high + np.inf)
            if key not in hulled or transit.terms:
                found = self._at_most(signs[key], flow, transit if key in hulled else whole)
                terms += [(columns, hm3 * coefficients) for columns, coefficients in found]
        rows = self.links.rows(terms, -np.inf, limit + 1e-9)
        for key in hulled.keys() & signs.keys():
            self.products[sites[key]].append(Product(hulled[key], rows, signs[key] * hm3, centre))
