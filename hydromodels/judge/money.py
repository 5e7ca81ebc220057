"""What a replayed schedule earns."""

from typing import NamedTuple

import numpy as np

from hydromodels.arrays import Array
from hydromodels.case.schema import PROFIT_ITEMS, Case, Key
from hydromodels.judge.replay import Replay
from hydromodels.physics.tariffs import settle


class Trade(NamedTuple):
    """Each period's sales [MW] and what they bring per hour."""

    sold: Array
    price: Array  # NaN without a market
    delivered: Array
    band: Array
    contract_income: Array

    @property
    def income(self) -> Array:
        return np.nan_to_num(self.price) * self.sold + self.contract_income


def market_price(case: Case, sold: Array) -> Array:
    market = case.market
    if market is None:
        return np.full_like(sold, np.nan)
    if market.price is not None:
        return market.price.array - market.price_slope.array * sold
    return np.stack([settle(market.pieces(t), sold[..., t])[1] for t in range(sold.shape[-1])], axis=-1)


def trade(case: Case, generation: Array, net_power: Array, delivered: Array | None = None) -> Trade:
    """Settle the power. Without a decision on `delivered`, the best band edge or end of its range is taken."""
    contract, nothing = case.contract, np.zeros_like(net_power)
    if contract is None:
        return Trade(net_power, market_price(case, net_power), nothing, nothing.astype(int), nothing)
    most = np.inf if contract.buy_to_cover else np.maximum(generation, 0)

    def delivering(power: Array) -> Trade:
        deviation = power - contract.power.array
        band, rate = settle(contract.bands(), deviation)
        return Trade(net_power - power, market_price(case, net_power - power), power, band, rate * deviation)

    if case.market is None:
        return delivering(net_power)
    if delivered is not None:
        return delivering(np.clip(delivered, 0, most))
    edges = [contract.power.array + band.high for band in contract.bands()[:-1]]
    options = [delivering(np.clip(power + nothing, 0, most)) for power in (0, *edges, generation)]
    best = np.argmax([option.income for option in options], axis=0)
    return Trade(*(np.choose(best, values) for values in zip(*options, strict=True)))


def trade_of(replayed: Replay) -> Trade:
    return trade(replayed.case, replayed.generation, replayed.net_power, replayed.schedule.delivered)


def demand_penalty(case: Case, net_power: Array) -> Array:
    """Per hour."""
    demand = case.demand
    return demand.penalty.array * np.abs(net_power - demand.power.array) if demand else np.zeros_like(net_power)


def end_worth(case: Case, volume: dict[str, Array], in_transit: dict[str, Array]) -> tuple[Array, Array]:
    """The value of the water left, and the penalty for missing soft targets."""
    left = {name: volume[name] + in_transit[name] for name in case.reservoirs}
    value = penalty = np.zeros_like(next(iter(left.values())))
    for name, reservoir in case.reservoirs.items():
        if reservoir.water_value:
            value = value + reservoir.water_value(left[name])
        if reservoir.volume_target is not None and reservoir.target_penalty:
            penalty = penalty + reservoir.target_penalty * np.abs(volume[name] - reservoir.volume_target)
    if case.cuts:
        value = value + np.min([cut.value(left) + 0 * value for cut in case.cuts], axis=0)
    return value, penalty


def profit_items(replayed: Replay) -> dict[str, Array]:
    """Signed amounts that add up to the profit."""
    case, steps, deal = replayed.case, replayed.river.steps, trade_of(replayed)
    price = np.nan_to_num(deal.price)
    offered = np.maximum(replayed.generation - deal.delivered, 0)
    items = dict.fromkeys(PROFIT_ITEMS, 0 * price[..., 0])
    items["sales"] = (price * offered) @ steps
    items["purchases"] = (price * (deal.sold - offered)) @ steps
    items["contract"] = deal.contract_income @ steps
    items["demand_penalty"] = -demand_penalty(case, replayed.net_power) @ steps
    for key, machine in case.machines.items():
        if machine.commitment:
            starts, stops = replayed.switches(key)
            items["start_costs"] = items["start_costs"] - starts @ machine.commitment.start_cost.array
            items["stop_costs"] = items["stop_costs"] - stops @ machine.commitment.stop_cost.array
    for name, reservoir in case.reservoirs.items():
        spilled = replayed.flow[Key("reservoir", name)] * replayed.river.hm3_per_flow
        items["spill_costs"] = items["spill_costs"] - spilled @ reservoir.spill_cost.array
    value, penalty = end_worth(case, {name: v[..., -1] for name, v in replayed.volume.items()}, replayed.in_transit)
    return items | {"water_value": value, "target_penalty": -penalty}


def rough_worth(case: Case) -> Array:
    """About what a MWh brings in each period, for heuristics that must rank periods or size a penalty."""
    worth = np.nan_to_num(market_price(case, np.zeros(case.horizon.periods)))
    if case.contract:
        worth = np.maximum(worth, case.contract.tariff_3.array) if case.market else case.contract.tariff_3.array
    if case.demand:
        power = case.demand.power.array
        worth = worth + case.demand.penalty.array * power / max(np.abs(power).max(), 1e-9)
    return worth
