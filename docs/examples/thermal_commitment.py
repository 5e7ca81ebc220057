"""The river inside a thermal unit commitment, with the head iteration driving the whole model."""

import pyomo.environ as pyo

import hydromodels as hm

LOAD = [260, 240, 230, 230, 240, 280, 360, 430, 460, 450, 430, 420]
LOAD += [410, 400, 400, 410, 450, 520, 570, 580, 540, 460, 370, 300]
UNITS = {  # least MW, most MW, cost per MWh, cost per start
    "coal": (120, 300, 38, 6000),
    "gas": (50, 180, 65, 1500),
    "peaker": (10, 90, 140, 200),
}

model = pyo.ConcreteModel()
model.river = pyo.Block()
hm.build(hm.load("starter", changes={"market.price": 0}), "milp", block=model.river)
hours = model.river.periods

model.on = pyo.Var(list(UNITS), hours, domain=pyo.Binary)
model.start = pyo.Var(list(UNITS), hours, bounds=(0, 1))
model.output = pyo.Var(list(UNITS), hours, bounds=(0, None))


@model.Constraint(list(UNITS), hours)
def least(m, unit, t):
    return m.output[unit, t] >= UNITS[unit][0] * m.on[unit, t]


@model.Constraint(list(UNITS), hours)
def most(m, unit, t):
    return m.output[unit, t] <= UNITS[unit][1] * m.on[unit, t]


@model.Constraint(list(UNITS), hours)
def starting(m, unit, t):
    return m.start[unit, t] >= m.on[unit, t] - (m.on[unit, t - 1] if t else 0)


@model.Constraint(hours)
def served(m, t):
    return m.river.net_power[t] + sum(m.output[unit, t] for unit in UNITS) == LOAD[t]


fuel = sum(UNITS[u][2] * model.output[u, t] + UNITS[u][3] * model.start[u, t] for u in UNITS for t in hours)
model.cost = pyo.Objective(expr=fuel - model.river.profit)

result = hm.solve_model(model.river, iterate_heads=True, gap=1e-3, tolerance=1e-5)

thermal = [sum(model.output[unit, t].value for unit in UNITS) for t in hours]
mismatch = (result.market["net_power"] + thermal - LOAD).abs().max()
assert result.status == "converged" and not result.violations and mismatch < 0.2
print(f"Cost {result.objective:,.0f} after {result.iterations} iterations; it meets the load to {mismatch:.2f} MW.")
