"""What users would run without this package. Each function goes from a case's data to its objective.

They cover what the timing cases hold: one plant per reservoir, two-point level tables and a price taker.
"""

import logging
import math
import tempfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo


def at(series, t):
    return series[t] if isinstance(series, list) else series


def plain_model(case, exact):
    """The model that a Pyomo user would write: three variables per plant and period."""
    periods, step = case["horizon"]["periods"], case["horizon"].get("step_hours", 1)
    reservoirs, plants = case["reservoirs"], case["plants"]
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, periods - 1)
    m.v = pyo.Var(
        list(reservoirs), m.T, bounds=lambda _, r, t: (reservoirs[r]["volume_min"], reservoirs[r]["volume_max"])
    )
    m.s = pyo.Var(list(reservoirs), m.T, bounds=(0, None))
    m.q = pyo.Var(list(plants), m.T, bounds=lambda _, p, t: (0, plants[p]["flow_max"]))

    def delayed(var, name, hours, before, t):
        whole = math.floor(hours / step + 1e-9)
        part = hours / step - whole
        shares = [(t - whole, 1 - part), (t - whole - 1, part)]
        return sum(share * (var[name, k] if k >= 0 else before) for k, share in shares if share > 1e-9)

    def opening(r, t):
        return m.v[r, t - 1] if t else reservoirs[r]["volume_initial"]

    plants_above = {r: [p for p in plants if plants[p].get("downstream") == r] for r in reservoirs}
    spills_above = {r: [u for u in reservoirs if reservoirs[u].get("spill_to") == r] for r in reservoirs}
    own = {r: [p for p in plants if plants[p]["upstream"] == r] for r in reservoirs}

    def balance(_, r, t):
        arrivals = sum(
            delayed(m.q, p, plants[p].get("delay_hours", 0), plants[p].get("flow_before", 0), t)
            for p in plants_above[r]
        )
        arrivals += sum(delayed(m.s, u, reservoirs[u].get("spill_delay_hours", 0), 0, t) for u in spills_above[r])
        net = at(reservoirs[r].get("inflow", 0), t) + arrivals - m.s[r, t] - sum(m.q[p, t] for p in own[r])
        return m.v[r, t] == opening(r, t) + 0.0036 * step * net

    def level(r, t):
        (v0, l0), (v1, l1) = reservoirs[r]["level"]
        volume = (opening(r, t) + m.v[r, t]) / 2 if exact else reservoirs[r]["volume_initial"]
        return l0 + (l1 - l0) / (v1 - v0) * (volume - v0)

    def head(p, t):
        plant = plants[p]
        if "head" in plant:
            return plant["head"]
        return level(plant["upstream"], t) - (
            plant["tailwater"] if "tailwater" in plant else level(plant["downstream"], t)
        )

    def power(p, t):
        net_head = head(p, t) - plants[p].get("head_loss", 0) * m.q[p, t] ** 2 if exact else head(p, t)
        return 9.81e-3 * plants[p]["production"]["efficiency"] * m.q[p, t] * net_head

    def flow_limit(_, p, t):
        limit = plants[p]["flow_limit"]
        if limit["kind"] == "sqrt":
            return m.q[p, t] <= limit["nominal_flow"] * (head(p, t) / limit["nominal_head"]) ** 0.5
        return m.q[p, t] <= limit["nominal_flow"] + limit["slope"] * (head(p, t) - limit["nominal_head"])

    m.balance = pyo.Constraint(list(reservoirs), m.T, rule=balance)
    m.final = pyo.Constraint(list(reservoirs), rule=lambda _, r: m.v[r, periods - 1] == reservoirs[r]["volume_final"])
    m.limit = pyo.Constraint([p for p in plants if "flow_limit" in plants[p]], m.T, rule=flow_limit)
    price = case["market"]["price"]
    m.profit = pyo.Objective(expr=sum(step * price[t] * power(p, t) for p in plants for t in m.T), sense=pyo.maximize)
    return m


def pyomo_with_highs(case):
    model = plain_model(case, exact=False)
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(model.profit)


def lp_start(case):
    model = plain_model(case, exact=False)
    pyo.SolverFactory("highs").solve(model)
    return {name: getattr(model, name).extract_values() for name in "vsq"}


def pyomo_with_casadi(case, start):
    import casadi

    model = plain_model(case, exact=True)
    for name, values in start.items():
        getattr(model, name).set_values(values, skip_validation=True)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "plain.nl")
        model.write(path)
        nl = casadi.NlpBuilder()
        nl.import_nl(path)
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}}
    solver = casadi.nlpsol("plain", "ipopt", nl, options | {"expand": True})
    return -float(solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)["f"])


def pypsa_without_delays(case):
    """Water as a second carrier. The delays are left out, which makes its LP easier than ours."""
    import pypsa

    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    periods, step = case["horizon"]["periods"], case["horizon"].get("step_hours", 1)
    n = pypsa.Network()
    n.set_snapshots(range(periods))
    n.snapshot_weightings = n.snapshot_weightings * float(step)
    n.add("Bus", ["grid", "sea", *case["reservoirs"]])
    n.add(
        "Generator",
        "market",
        bus="grid",
        p_nom=1e6,
        p_min_pu=-1,
        p_max_pu=0,
        marginal_cost=np.array(case["market"]["price"]),
    )
    n.add("Generator", "outlet", bus="sea", p_nom=1e6, p_min_pu=-1, p_max_pu=0)
    for name, r in case["reservoirs"].items():
        low, high = np.full(periods, r["volume_min"] / r["volume_max"]), np.ones(periods)
        low[-1] = high[-1] = r["volume_final"] / r["volume_max"]
        n.add(
            "Store",
            name,
            bus=name,
            e_nom=r["volume_max"] / 0.0036,
            e_initial=r["volume_initial"] / 0.0036,
            e_min_pu=low,
            e_max_pu=high,
        )
        n.add("Load", f"inflow {name}", bus=name, p_set=-r["inflow"])
        n.add("Link", f"spill {name}", bus0=name, bus1=r.get("spill_to", "sea"), p_nom=1e6)
    for name, p in case["plants"].items():
        rate = 9.81e-3 * p["production"]["efficiency"] * p["head"]
        n.add(
            "Link",
            name,
            bus0=p["upstream"],
            bus1=p.get("downstream", "sea"),
            bus2="grid",
            efficiency2=rate,
            p_nom=p["flow_max"],
        )
    n.optimize(
        solver_name="highs", solver_options={"output_flag": False}, progress=False, include_objective_constant=False
    )
    return -n.objective


def scips_bound(path, seconds):
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParam("limits/time", seconds)
    scip.optimize()
    return scip.getDualbound()
