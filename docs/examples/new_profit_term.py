"""A new profit term: a fishery that gains from a steady flow, with diminishing returns."""

import pyomo.environ as pyo

import hydromodels as hm


def fishery(model, case):
    flow = model.plant["alpha"].flow
    hm.add_profit(model, "fishery", sum(150 * pyo.log(1 + flow[t]) for t in model.periods))


result = hm.solve("starter", extend=[fishery])

assert result.plants.query("plant == 'alpha'")["flow"].min() > 1
print(result)
