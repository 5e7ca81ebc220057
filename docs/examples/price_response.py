"""What the price response costs, as in Sampaio et al.: Models 1 and 2 against Model 3.

The one argument is the time limit of each solve, 60 s by default.
"""

import sys

import numpy as np

import hydromodels as hm

seconds = float(sys.argv[1]) if sys.argv[1:] else 60
taker = hm.solve("four-stations-model-2", time_limit=seconds, bound=False)
maker = hm.solve("four-stations-price-maker", time_limit=seconds, bound=False)

market = maker.case.market
moved = np.interp(np.array(market.system_demand) - taker.market["net_power"], *np.transpose(market.supply.curve))


def income(result, prices, station):
    plant, pump = (
        t[t[kind] == station]["power"].to_numpy() for t, kind in ((result.plants, "plant"), (result.pumps, "pump"))
    )
    return (plant - pump) @ np.asarray(prices)


for name, stations in (("all four stations", list(maker.case.plants)), ("station 1", ["station-1"])):
    hoped = sum(income(taker, taker.market["price"], station) for station in stations)
    settled = sum(income(taker, moved, station) for station in stations)
    planned = sum(income(maker, maker.market["price"], station) for station in stations)
    print(f"{name}: a price taker expects {hoped:,.0f} and gets {settled:,.0f} ({settled / hoped - 1:+.1%});")
    print(f"  a price maker gets {planned:,.0f} ({planned / hoped - 1:+.1%})")
