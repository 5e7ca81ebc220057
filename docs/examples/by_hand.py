"""The model of Mariano et al. for head-sensitive reservoirs, put together from blocks."""

import pyomo.environ as pyo

import hydromodels as hm
from hydromodels import blocks, formulations

case = hm.load("head-sensitive-cascade")

model = pyo.ConcreteModel()
blocks.river(model, case)  # the periods, and the flows and spills within their limits: (6) and (7)
for reservoir in model.reservoir.values():
    blocks.reservoir(reservoir)  # the water balance (2), and the limits on storage (5)
for plant in model.plant.values():
    blocks.head(plant, formulations.variable_head)  # (4)
    blocks.plant(plant, formulations.exact_power)  # (3), and the flow that the head allows (6)
blocks.market(model.market)
model.objective = pyo.Objective(expr=blocks.profit(model), sense=pyo.maximize)  # (1)

result, ours = hm.solve_model(model), hm.solve(case, "nlp")

assert abs(result.profit / ours.profit - 1) < 1e-6
print(f"By hand: {result.profit:,.0f}, within {result.gap:.2%} of the best possible. nlp: {ours.profit:,.0f}.")
