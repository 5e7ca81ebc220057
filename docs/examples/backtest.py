"""Bid each day of 2024 on the days before it, and settle at the prices that came.

Usage: backtest.py OMIE_FOLDER [DAYS]
"""

import sys
from pathlib import Path

import pandas as pd

import hydromodels as hm

PRICES = {"file": Path(sys.argv[1]).resolve() / "marginalpdbc_2024*", "column": "ES"}
HEADS = {"alpha": 33, "beta": 26}  # constant, so that the LP is exact
MWH_PER_HM3 = {"alpha": 0.9 * 2.725 * 33, "beta": 0.88 * 2.725 * 26}


def day_case(day, **changes):
    """The starter's river, which begins each day at the same volumes."""
    hours = (day + pd.DateOffset(days=1) - day) // pd.Timedelta(hours=1)
    river = {"horizon.start": day.isoformat(), "horizon.periods": hours, "bidding": {"imbalance_cost": 12, "points": 8}}
    river |= {f"plants.{name}.head": head for name, head in HEADS.items()}
    river |= dict.fromkeys(("plants.alpha.flow_limit", "plants.alpha.head_loss", "plants.beta.tailwater"))
    return hm.load("starter", changes=river | changes)


def earnings(day):
    past = {"market": None, "scenarios.past": {"past_days": 14, "changes": {"market.price": PRICES}}}
    usual = max(pd.Series(day_case(day, **past).market.price).mean(), 1)  # of the past days, which values the water
    values = {"upper": usual * sum(MWH_PER_HM3.values()), "lower": usual * MWH_PER_HM3["beta"]}
    water = {f"reservoirs.{name}.water_value": value for name, value in values.items()}
    water |= {f"reservoirs.{name}.volume_final": None for name in values}
    bid = hm.bid(day_case(day, **past, **water), "lp", baselines=False)
    real = hm.score(day_case(day, **water, **{"market.price": PRICES}), bid, "lp")
    stored = sum(value * bid.case.reservoirs[name].volume_initial for name, value in values.items())
    found = {"curves": real.profit, "fixed plan": real.fixed_plan, "foresight": real.foresight, "promised": bid.profit}
    return {name: profit - stored for name, profit in found.items()}


days = pd.date_range("2024-01-16", "2024-12-31", tz="Europe/Madrid")[: int(sys.argv[2]) if sys.argv[2:] else None]
table = pd.DataFrame([earnings(day) for day in days], days)
print(table.mean().round().rename_axis(f"mean of {len(days)} days").to_string())
gain = table["curves"] - table["fixed plan"]
print(f"The curves beat the fixed plan on {(gain > 0).sum()} days, by {gain.mean():,.0f} ± {gain.sem():,.0f} a day.")
