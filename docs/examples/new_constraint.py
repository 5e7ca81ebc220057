"""A new constraint: rafters need 150 m³/s below the lower station in the afternoon."""

import pyomo.environ as pyo

import hydromodels as hm


def rafting(model, case):
    flow, spill = model.plant["beta"].flow, model.reservoir["lower"].spill
    model.rafting = pyo.Constraint(range(13, 17), rule=lambda _, t: flow[t] + spill[t] >= 150)


free = hm.solve("starter")
result = hm.solve("starter", extend=[rafting])

afternoon = result.plants.query("plant == 'beta' and 13 <= period < 17")
assert afternoon["flow"].min() > 149.999
print(f"The rafting release costs {free.profit - result.profit:,.0f}.")
