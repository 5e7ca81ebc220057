"""A day of energy alone, and of energy with three Nordic reserves.

Usage: energy_and_reserves.py PRICES.csv, with day_ahead, fcr_n, fcr_d_up and mfrr_up from 11 October 2021.
"""

import sys
from pathlib import Path

import hydromodels as hm


def prices(column):
    return {"file": Path(sys.argv[1]).resolve(), "column": column}


river = {
    "horizon": {"periods": 24, "start": "2021-10-11 00:00", "timezone": "Europe/Copenhagen"},
    "market.price": prices("day_ahead"),
    "plants.alpha.commitment": {"flow_min": 120, "start_cost": 500},
    "plants.beta.commitment": {"flow_min": 100, "start_cost": 400},
}
reserves = {
    "fcr_n": {"direction": "both", "price": prices("fcr_n"), "providers": {"alpha": 10, "beta": 8}},
    "fcr_d": {"direction": "up", "price": prices("fcr_d_up"), "providers": {"alpha": 20, "beta": 15}},
    "mfrr": {"direction": "up", "price": prices("mfrr_up"), "providers": {"alpha": 30}, "spinning": False},
}
alone = hm.solve(hm.load("starter", changes=river), bound=False, gap=0.002)
both = hm.solve(hm.load("starter", changes=river | {"reserves": reserves}), bound=False, gap=0.002)

print(both)
print(both.reserves.pivot_table("mw", "reserve", "provider").round(1).rename_axis("mean MW"))
print(f"Reserves earn {both.profit_items['reserves']:,.0f}, and add {both.profit - alone.profit:,.0f} to the profit.")
