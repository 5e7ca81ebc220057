"""Where the power goes: the contract, the demand, and the split between contract and market."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from hydromodels.algebra.market import Response, add_market
from hydromodels.algebra.piecewise import add_choice
from hydromodels.arrays import Array, Quantity, Span
from hydromodels.case import hydraulics
from hydromodels.case.hydraulics import power_ceilings
from hydromodels.case.schema import Case
from hydromodels.case.selling import Contract, Demand
from hydromodels.physics.tariffs import reachable


def _spans(low: Array, high: Array) -> list[Span]:
    return list(zip(low.tolist(), high.tolist(), strict=True))


def add_selling(river: pyo.Block, case: Case, response: Response, domain: pyo.Set) -> Quantity:
    """Add the market, contract and demand that the case has, and return what they earn."""
    periods, net_power = river.periods, river.net_power
    generated, pumped = power_ceilings(case)
    hourly = []
    most_delivered = 0 * generated

    def sold(t: int) -> Quantity:
        return net_power[t] - river.contract.delivered[t] if case.contract else net_power[t]

    if contract := case.contract:
        river.contract = pyo.Block()
        if case.market:
            most_delivered = hydraulics.most_delivered(case)
            _add_split(river, contract, most_delivered)
            _add_contract(
                river.contract, contract, river.contract.delivered, _spans(0 * pumped, most_delivered), domain
            )
        else:
            _add_contract(river.contract, contract, net_power, _spans(-pumped, generated), domain)
        hourly.append(river.contract.income)
    if case.market:
        river.market = pyo.Block()
        bought = pumped + (most_delivered if contract and contract.buy_to_cover else 0)
        add_market(river.market, periods, case.market, sold, _spans(-bought, generated), response, domain)
        hourly.append(river.market.income)
    if case.demand:
        river.demand = pyo.Block()
        _add_demand(river.demand, periods, case.demand, net_power)
        hourly.append(river.demand.income)
    return sum(step * income[t] for income in hourly for t, step in enumerate(case.grid.steps))


def _add_split(river: pyo.Block, contract: Contract, most: Array) -> None:
    """The power `delivered` is a decision. It comes from own generation, unless `buy_to_cover`."""
    block = river.contract
    block.delivered = pyo.Var(river.periods, bounds=lambda _, t: (0, float(most[t])), initialize=0)
    if not contract.buy_to_cover:
        block.own_power_only = pyo.Constraint(river.periods, rule=lambda b, t: b.delivered[t] <= river.generation[t])


def _add_contract(block: pyo.Block, contract: Contract, delivered: pyo.Var, spans: list[Span], domain: pyo.Set) -> None:
    """income = -f(δ) with δ = delivered - D: Mariano et al. (bilateral market), section 3. D: contracted."""
    bands = [
        reachable(contract.bands(t), (low - contract.power[t], high - contract.power[t]))
        for t, (low, high) in enumerate(spans)
    ]
    add_choice(block, lambda t: delivered[t] - contract.power[t], bands, domain)


def _add_demand(block: pyo.Block, periods: pyo.Set, demand: Demand, net_power: pyo.Expression) -> None:
    """Σ p - δ⁺ + δ⁻ = d: García-González et al., equations (10) and (12). δ⁺: `surplus`. δ⁻: `shortfall`."""
    block.surplus = pyo.Var(periods, bounds=(0, None), initialize=0)
    block.shortfall = pyo.Var(periods, bounds=(0, None), initialize=0)

    @block.Constraint(periods)
    def demand_balance(b: Any, t: int) -> Any:
        return net_power[t] - b.surplus[t] + b.shortfall[t] == demand.power[t]

    block.income = pyo.Expression(periods, rule=lambda b, t: -demand.penalty[t] * (b.surplus[t] + b.shortfall[t]))


def periods_where_waste_may_pay(case: Case) -> list[bool]:
    """Where one more MW may earn nothing or less, so that a solver gains by running below a power curve."""
    market = case.market
    if market is None or case.demand or market.stepped:
        return [True] * case.horizon.periods
    if market.price and not market.responds:
        return [price <= 0 for price in market.price]
    generated = power_ceilings(case)[0]

    def least_marginal_income(t: int) -> float:
        pieces = reachable(market.pieces(t), (-np.inf, generated[t])).values()
        return min(piece.price(piece.high) - piece.slope * piece.high for piece in pieces)

    return [least_marginal_income(t) <= 0 for t in range(case.horizon.periods)]
