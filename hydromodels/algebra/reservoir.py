"""Reservoirs and the waterways between them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hydromodels.algebra.variables import limited
from hydromodels.arrays import Quantity
from hydromodels.case.assets import Reservoir
from hydromodels.case.hydraulics import Route, head_volume, volume_span
from hydromodels.case.schema import Case


def add_storage(block: pyo.Block, periods: pyo.Set, case: Case, reservoir: Reservoir) -> None:
    """v_min ≤ v[t] ≤ v_max and 0 ≤ s[t] ≤ s_max: Mariano et al. (head-sensitive), equations (5) and (7).

    v: `volume` at the end of the period [hm³]. s: `spill` [m³/s]. `level` [m] is the one that sets heads.
    """
    low, high, nothing = reservoir.volume_min, reservoir.volume_max, [0.0] * len(periods)
    block.volume = limited(periods, low, high, start=np.clip(reservoir.volume_initial, low.array, high.array).tolist())
    block.spill = limited(periods, nothing, reservoir.spill_max or [None] * len(periods), start=nothing)

    if (curve := reservoir.level) is not None:
        volumes = volume_span(reservoir)

        @block.Expression(periods)
        def level(b: Any, t: int) -> Quantity:
            return curve(head_volume(case, _opening_volume(b, reservoir, t), b.volume[t]), volumes)

    if reservoir.volume_final is not None:

        @block.Constraint()
        def volume_final(b: Any) -> Any:
            return b.volume[periods.last()] == reservoir.volume_final


def _opening_volume(block: pyo.Block, reservoir: Reservoir, t: int) -> Quantity:
    return block.volume[t - 1] if t else reservoir.volume_initial


def flow_along(river: pyo.Block, route: Route) -> pyo.Var:
    asset = getattr(river, route.key.kind)[route.key.name]
    return asset.spill if route.key.kind == "reservoir" else asset.flow


def _arriving(river: pyo.Block, case: Case, routes: Iterable[Route]) -> list[list[Quantity]]:
    """For each period, the terms of the flow that arrives along these routes [m³/s]."""
    terms: list[list[Quantity]] = [[] for _ in river.periods]
    for route in routes:
        delay, flow = route.delay(case), list(flow_along(river, route).values())
        shares = delay.weights.tocoo()
        for t, sent, share in zip(shares.row.tolist(), shares.col.tolist(), shares.data.tolist(), strict=True):
            terms[t].append(share * flow[sent])
        for t in delay.earlier.nonzero()[0]:
            terms[t].append(float(delay.earlier[t]))
    return terms


def _leaving(river: pyo.Block, routes: Iterable[Route]) -> list[tuple[Quantity, ...]]:
    """For each period, the flows that leave along these routes [m³/s]."""
    return list(zip(*(flow_along(river, route).values() for route in routes), strict=True)) or [()] * len(river.periods)


def add_water_balance(river: pyo.Block, case: Case, name: str, routes: list[Route]) -> None:
    """v[t] = v[t-1] + 0.0036 · step · (inflow + arrivals - release): Sampaio et al., equations (6) and (7).

    release: turbine flow + spill - pumped inflow. arrivals: what comes down, less what is pumped away.
    """
    block, reservoir, periods, grid = river.reservoir[name], case.reservoirs[name], river.periods, case.grid
    pumped = [route for route in routes if route.key.kind == "pump"]
    falling = [route for route in routes if route.key.kind != "pump"]
    coming_down = _arriving(river, case, (route for route in falling if route.target == name))
    pumped_in = _arriving(river, case, (route for route in pumped if route.target == name))
    going_down = _leaving(river, (route for route in falling if route.source == name))
    pumped_out = _leaving(river, (route for route in pumped if route.source == name))

    def release(t: int) -> Quantity:
        return sum(going_down[t]) - sum(pumped_in[t])

    @block.Constraint(periods)
    def water_balance(b: Any, t: int) -> Any:
        """Storage changes by what arrives less what leaves [hm³]."""
        arrivals = reservoir.inflow[t] + sum(coming_down[t]) - sum(pumped_out[t])
        return b.volume[t] == _opening_volume(b, reservoir, t) + grid.hm3_per_flow[t] * (arrivals - release(t))

    if (least := reservoir.release_min) is not None:
        block.release_min = pyo.Constraint(periods, rule=lambda _, t: release(t) >= least[t])
    if (most := reservoir.release_max) is not None:
        block.release_max = pyo.Constraint(periods, rule=lambda _, t: release(t) <= most[t])


def spill_cost(block: pyo.Block, case: Case, reservoir: Reservoir) -> Quantity:
    """Σ ps · s: García-González et al., equation (10)."""
    rates = zip(reservoir.spill_cost, case.grid.hm3_per_flow, strict=True)
    return sum(cost * hm3 * block.spill[t] for t, (cost, hm3) in enumerate(rates) if cost)
