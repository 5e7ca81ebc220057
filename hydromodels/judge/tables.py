"""A replay as tidy tables, and the decisions back out of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hydromodels.arrays import Array
from hydromodels.case.schema import Case, Key
from hydromodels.judge.money import trade_of
from hydromodels.judge.replay import TOLERANCE, Replay, Schedule
from hydromodels.physics.tariffs import BANDS

_MACHINE_COLUMNS = ("flow", "power", "head", "on", "gross_head", "model_power")


def _tidy(
    case: Case, labels: tuple[str, ...], columns: tuple[str, ...], assets: Mapping[Any, tuple[Any, ...]]
) -> pd.DataFrame:
    """One row per asset and period. Each asset maps its labels to a value or an array per column."""
    periods = case.horizon.periods
    index = np.tile(np.arange(periods), len(assets))
    table: dict[str, Any] = {"period": index}
    if case.grid.times is not None:
        table["time"] = case.grid.times[index]
    for position, label in enumerate(labels):
        table[label] = np.repeat(np.array([names[position] for names in assets], object), periods)
    for position, column in enumerate(columns):
        parts = [np.broadcast_to(values[position], periods) for values in assets.values()]
        table[column] = np.concatenate(parts) if parts else np.zeros(0)
    return pd.DataFrame(table)


def tables(
    replayed: Replay, model_power: Mapping[Key, Array], water_values: Mapping[str, Array]
) -> dict[str, pd.DataFrame]:
    case, r = replayed.case, replayed
    reservoirs = {
        (name,): (
            r.volume[name],
            r.flow[Key("reservoir", name)],
            np.nan if reservoir.level is None else reservoir.level(r.volume[name]),
            water_values.get(name, np.nan),
        )
        for name, reservoir in case.reservoirs.items()
    }
    found = {"reservoirs": _tidy(case, ("reservoir",), ("volume", "spill", "level", "water_value"), reservoirs)}
    for kind in ("plant", "pump"):
        machines = {
            (key.name,): (
                r.flow[key],
                r.power[key],
                r.head[key],
                r.on[key].astype(int),
                r.gross_head[key],
                model_power.get(key, np.nan),
            )
            for key in case.machines
            if key.kind == kind
        }
        found[f"{kind}s"] = _tidy(case, (kind,), _MACHINE_COLUMNS, machines)
    units = {
        (plant, unit): (flow, r.unit_power[plant][unit], (flow > TOLERANCE).astype(int))
        for plant, flows in r.unit_flow.items()
        for unit, flow in flows.items()
    }
    found["units"] = _tidy(case, ("plant", "unit"), ("flow", "power", "on"), units)
    found["market"] = _market(replayed)
    found["contract"] = _energy_by_tariff(case, found["market"])
    return found


def _market(replayed: Replay) -> pd.DataFrame:
    case, deal = replayed.case, trade_of(replayed)
    columns = {"price": deal.price, "net_power": replayed.net_power}
    if case.contract:
        columns |= {
            "contract_power": case.contract.power.array,
            "contract_delivered": deal.delivered,
            "contract_deviation": deal.delivered - case.contract.power.array,
            "contract_band": np.array(BANDS, object)[deal.band],
            "contract_cost": 0.0 - deal.contract_income * replayed.river.steps,
        }
    if case.contract and case.market:
        columns["sold"] = deal.sold
    if case.demand:
        columns |= {"demand": case.demand.power.array, "demand_deviation": replayed.net_power - case.demand.power.array}
    return _tidy(case, (), tuple(columns), {(): tuple(columns.values())})


def _energy_by_tariff(case: Case, market: pd.DataFrame) -> pd.DataFrame:
    """Mariano et al. (bilateral market), section 5."""
    if (contract := case.contract) is None:
        return pd.DataFrame()
    tariffs = zip(contract.tariff_1, contract.tariff_2, contract.tariff_3, strict=True)
    steps = np.array(case.grid.steps)
    energy = pd.DataFrame(
        {
            "tariff_period": contract.tariff_periods or ["tariffs {:g}/{:g}/{:g}".format(*rates) for rates in tariffs],
            "hours": steps,
            "contracted_mwh": market["contract_power"] * steps,
            "delivered_mwh": market["contract_delivered"] * steps,
            "cost": market["contract_cost"],
        }
    )
    energy = energy.groupby("tariff_period", sort=False, as_index=False).sum()
    contracted = energy["contracted_mwh"]
    return energy.assign(delivered_share=energy["delivered_mwh"] / contracted.where(contracted > 0))


def by_asset(table: pd.DataFrame, label: str, column: str) -> dict[str, Array]:
    return {name: rows[column].to_numpy() for name, rows in table.groupby(label, sort=False)} if len(table) else {}


def schedule_of(result: Any) -> Schedule:
    """The decisions in a result."""
    case = result.case
    flow = {Key("reservoir", name): spill for name, spill in by_asset(result.reservoirs, "reservoir", "spill").items()}
    on: dict[Key, Array] = {}
    for kind, table in (("plant", result.plants), ("pump", result.pumps)):
        flow |= {Key(kind, name): values for name, values in by_asset(table, kind, "flow").items()}
        on |= {Key(kind, name): values > 0 for name, values in by_asset(table, kind, "on").items()}
    plants = result.units.groupby("plant", sort=False) if len(result.units) else ()
    return Schedule(
        flow,
        on={key: values for key, values in on.items() if case.machines[key].commitment},
        unit_flow={name: by_asset(rows, "unit", "flow") for name, rows in plants},
        delivered=result.market["contract_delivered"].to_numpy() if case.contract and case.market else None,
    )
