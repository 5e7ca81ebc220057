"""Seeded small rivers of every kind and scale, and the claims that must hold on each.

`python -m tests.small_rivers FIRST COUNT` checks many, on every core.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo

import hydromodels as hm
from hydromodels.solvers.ipopt import ipopt_available
from tests.support import HM3

QUICK = {"ga": {"generations": 3, "population": 20}, "epso": {"generations": 3, "population": 10}, "dp": {"states": 25}}
METHODS = ["auto", "lp", "milp", "nlp" if ipopt_available() else "slp", "iterative", "epso", "dp"]


def rising_level(rng, low, high, bottom, rise, degree):
    """A table if the degree is 0, else a polynomial in hm³ that rises by `rise` between the limits."""
    if not degree:
        shares = np.sort(rng.uniform(0.05, 0.95, (2, int(rng.integers(0, 4)))), axis=1)
        points = [(0, 0), *shares.T.tolist(), (1, 1)]
        return [[low + x * (high - low), bottom + y * rise] for x, y in points]
    weights = rng.uniform(0.05, 1, degree)  # of a Bernstein basis, so that the slope is positive throughout
    share = np.polynomial.Polynomial([0, 1])
    shape = sum(w * share**k * (1 - share) ** (degree - 1 - k) for k, w in enumerate(weights)).integ()
    level = bottom + rise * shape(np.polynomial.Polynomial([-low, 1]) / (high - low)) / shape(1)
    return {"polynomial": level.coef.tolist()}


def lake(rng, periods, step, bottom, degree):
    high = 10 ** rng.uniform(-2, np.log10(50_000))
    low = high * rng.choice([0, rng.uniform(0, 0.6)])
    flow = float(np.clip(high / (HM3 * step) * 10 ** rng.uniform(-3.5, -0.3), 0.5, 3000))
    initial = rng.uniform(low, high)
    reservoir = {"volume_min": low, "volume_max": high, "volume_initial": initial}
    reservoir["inflow"] = (flow * rng.uniform(0, 0.9, periods)).tolist()
    reservoir["level"] = rising_level(rng, low, high, bottom, rng.uniform(1, 20), degree)
    ending = rng.integers(4)
    if ending < 2:
        reservoir["volume_final"] = initial
    elif ending == 2:
        reservoir["water_value"] = rng.uniform(1000, 9000)
    return reservoir, flow


def hill_chart(rng, flow, heads):
    shares = np.array([rng.uniform(0.2, 0.4), rng.uniform(0.6, 0.8), 1])
    efficiencies = np.array([0.8, 0.93, 0.89]) + rng.uniform(-0.03, 0.03, (len(heads), 3))
    return [
        {"head": head, "points": np.transpose([shares * flow, 0.00981 * head * shares * flow * eta]).tolist()}
        for head, eta in zip(heads, efficiencies, strict=True)
    ]


def plant(rng, periods, flow):
    heads, kind = [(55,), (25, 85), (25, 55, 85)][rng.integers(3)], rng.integers(5)
    made = {"flow_max": flow, "production": {"kind": "efficiency", "efficiency": 0.9}}
    if kind == 0:
        made["production"] = {"kind": "curves", "curves": hill_chart(rng, flow, heads)}
    if kind == 1:
        units = {"G": {"count": 2, "curves": hill_chart(rng, flow / 2, heads)}}
        made["production"] = {"kind": "units", "units": units}
    if rng.random() < 0.4:
        made["head_loss"] = rng.uniform(0, 4) / flow**2
    if rng.random() < 0.4:
        made["commitment"] = {"flow_min": flow * rng.choice([0, 0.3]), "start_cost": flow * rng.uniform(0, 10)}
        made["commitment"]["min_up_hours"] = int(rng.integers(3))
    if rng.random() < 0.15:
        made["flow_max"] = (flow * (np.arange(periods) != rng.integers(periods))).tolist()
    elif rng.random() < 0.15:
        made["flow_min"] = flow * rng.uniform(0, 0.5)
    if rng.random() < 0.2:
        made["power_max"] = flow * rng.uniform(0.25, 0.5)
    if rng.random() < 0.15:
        made["flow_limit"] = {"kind": "sqrt", "nominal_flow": 0.9 * flow, "nominal_head": 55}
    return made


def one_lake(seed):
    """A level of degree up to four, and a few periods."""
    rng = np.random.default_rng(seed)
    periods, step = int(rng.integers(2, 6)), float(rng.choice([1, 6, 24, 168]))
    reservoir, flow = lake(rng, periods, step, 150, int(rng.integers(1, 5)))
    station = {"upstream": "R0", "flow_max": flow, "tailwater": 100, "head_loss": rng.choice([0, 3 / flow**2])}
    return {
        "head_at": str(rng.choice(["mean", "end"])),
        "horizon": {"periods": periods, "step_hours": step},
        "reservoirs": {"R0": reservoir},
        "plants": {"P0": station | {"production": {"kind": "efficiency", "efficiency": 0.9}}},
        "market": {"price": rng.uniform(5, 100, periods).tolist()},
    }


def small_river(seed, reserves=0.15):
    """A case, and its extensions."""
    rng = np.random.default_rng(seed)
    periods, step, size = int(rng.integers(2, 5)), float(rng.choice([0.25, 1, 1, 24, 168])), 1 + (rng.random() < 0.35)
    case = {"head_at": str(rng.choice(["mean", "end"])), "horizon": {"periods": periods, "step_hours": step}}
    case |= {"reservoirs": {}, "plants": {}, "market": {"price": rng.uniform(-25, 100, periods).tolist()}}
    for i in range(size):
        reservoir, flow = lake(rng, periods, step, 100 + 50 * (size - i), int(rng.integers(5)))
        station = {"upstream": f"R{i}", **plant(rng, periods, flow)}
        if i + 1 < size:
            reservoir["spill_to"], station["downstream"] = f"R{i + 1}", f"R{i + 1}"
            station["delay_hours"] = step * rng.choice([0, 0.5, 1])
        else:
            station["tailwater"] = 100 if rng.random() < 0.7 else [[0, 99], [flow, 101], [3 * flow, 102]]
        if rng.random() < 0.15:
            station["head"] = 55
        if rng.random() < 0.15:
            reservoir["spill_max"] = flow * rng.uniform(0, 1)
        case["reservoirs"][f"R{i}"], case["plants"][f"P{i}"] = reservoir, station
    top = case["plants"]["P0"]
    flow = float(np.max(top["flow_max"]))
    if rng.random() < 0.25:
        pump = {key: top[key] for key in ("upstream", "downstream", "tailwater", "head") if key in top}
        case["pumps"] = {"U": pump | {"flow_max": 0.7 * flow, "efficiency": 0.88, "plant": "P0"}}
    if rng.random() < 0.2:
        case["market"]["price_slope"] = rng.uniform(0, 40) / flow
    if rng.random() < 0.25:
        terms = {"alpha": 0.05, "beta": 0.15, "tariff_1": 50, "tariff_2": 70, "tariff_3": 100}
        case["contract"] = terms | {
            "power": 0.25 * flow,
            "nominal_power": 0.5 * flow,
            "buy_to_cover": rng.random() < 0.4,
        }
    extend = [extension(int(rng.integers(6)), flow)] if rng.random() < 0.35 else []
    return case | ({"reserves": {"r": reserve(rng, case, flow)}} if rng.random() < reserves else {}), extend


def reserve(rng, case, flow):
    product = {"direction": str(rng.choice(["up", "down", "both"])), "spinning": bool(rng.random() < 0.7)}
    product["providers"] = dict.fromkeys([*case["plants"], *case.get("pumps", ())], flow * rng.uniform(0.05, 0.5))
    product |= {"price": rng.uniform(0, 40)} if rng.random() < 0.7 else {"obligation": 0.03 * flow}
    return product | ({"activation_hours": 2} if rng.random() < 0.2 else {})


def extension(kind, flow):
    def extend(model, case):
        top = model.plant["P0"]
        if kind == 0:
            model.line = pyo.Constraint(model.periods, rule=lambda m, t: m.net_power[t] <= 0.3 * flow)
        elif kind == 1:
            hm.add_profit(model, "head", flow * sum(top.head[t] for t in model.periods))
        elif kind == 2:
            hm.add_profit(model, "fish", flow * sum(20 * pyo.log(1 + top.flow[t] / flow) for t in model.periods))
        elif kind == 3:
            model.rafting = pyo.Var(domain=pyo.Binary)
            model.wave = pyo.Constraint(expr=top.flow[0] >= 0.8 * flow * model.rafting)
            hm.add_profit(model, "rafting", 15 * flow * model.rafting)
        elif kind == 4:
            model.wear = pyo.Constraint(expr=sum(top.flow[t] for t in model.periods) <= 1.3 * flow)
        else:
            for name in list(case.plants["P0"].units)[:1]:
                top.unit[name].on[0].fix(0)

    return extend


def false_claims(seed):
    """What the methods say of one river that another's schedule disproves, or that `auto` fails to say."""
    case, extend = small_river(seed)
    results = {}
    for method in METHODS:
        try:
            results[method] = hm.solve(case, method, extend=extend, **QUICK.get(method, {}))
        except hm.HydroError as error:
            if method == "auto":
                return [f"auto refuses: {error}"]
    runnable = {method: r for method, r in results.items() if r.profit is not None and not r.violations}
    found = []
    for claimant, claim in results.items():
        for method, result in runnable.items():
            rounding = 1e-6 * max(sum(map(abs, result.profit_items.values())), 1e3)
            if claim.bound is not None and result.profit > claim.bound + rounding:
                found.append(f"{method} earns {result.profit}, above the bound {claim.bound} of {claimant}")
            if claim.status == "infeasible":
                found.append(f"{claimant} says infeasible, but {method} has a schedule")
        found += [f"{claimant}: {note}" for note in claim.notes if "earns more than the model allows" in note]
    if runnable and ("auto" not in runnable or results["auto"].bound is None):
        found.append(f"auto has no schedule or no bound: {results['auto'].notes}")
    return found


def _checked(seed):
    warnings.simplefilter("ignore", hm.CaseWarning)
    try:
        return false_claims(seed)
    except Exception as error:
        return [repr(error)]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    failures = 0
    with ProcessPoolExecutor() as pool:
        for seed, found in enumerate(pool.map(_checked, range(first, first + count)), first):
            failures += bool(found)
            print(*(f"seed {seed}: {line}\n" for line in found[:2]), sep="", end="", flush=True)
    print(f"{failures} of {count} rivers have a false or missing claim")
    sys.exit(bool(failures))
