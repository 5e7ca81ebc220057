"""Small cases that can be checked by hand, and random ones."""

import json
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import strategies as st

import hydromodels as hm
from hydromodels.solvers.ipopt import ipopt_available

ROOT = Path(__file__).parents[1]
HM3 = 0.0036  # one m³/s for an hour
seeds = st.integers(0, 10**6)
needs_ipopt = pytest.mark.skipif(not ipopt_available(), reason="cyipopt is not installed")
NLP = pytest.param("nlp", marks=needs_ipopt)


def shared(name):
    """A path in the folder of reference cases and price files that lies beside the checkout."""
    if not (ROOT.parent / "shared").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return ROOT.parent / "shared" / name


def shared_case(name):
    return json.loads(shared(f"cases/{name}.json").read_text("utf-8"))


def station(prices, water=100, reservoir=None, plant=None, **case):
    """One plant of 100 m³/s at 1 MW per m³/s, with `water` m³/s·h to use. None removes a key."""

    def merged(base, changes):
        return {key: value for key, value in {**base, **(changes or {})}.items() if value is not None}

    lake = {"volume_min": 0, "volume_max": 20, "volume_initial": 10 + water * HM3, "volume_final": 10}
    mill = {"upstream": "lake", "flow_max": 100, "production": {"kind": "linear", "mw_per_flow": 1}}
    base = {
        "horizon": {"periods": len(prices)},
        "reservoirs": {"lake": merged(lake, reservoir)},
        "plants": {"mill": merged(mill, plant)},
        "market": {"price": list(prices)},
    }
    return merged(base, case)


def curves(*by_head):
    return {"kind": "curves", "curves": [{"head": head, "points": points} for head, points in by_head]}


def column(table, name, **where):
    for label, value in where.items():
        table = table[table[label] == value]
    return table[name].tolist()


def flows(result, plant="mill"):
    return column(result.plants, "flow", plant=plant)


def problems(case):
    with pytest.raises(hm.CaseError) as caught:
        hm.load(case)
    return str(caught.value)


def random_river(seed, periods=8, size=3, heads=False, committed=False):
    """A branched river with fractional delays and separate spillways, in which doing nothing is feasible."""
    rng = np.random.default_rng(seed)

    def between(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 3).tolist()

    reservoirs, plants = {}, {}
    for i in range(size):
        below = [f"R{j}" for j in range(i + 1, size)]
        low, span = between(1, 30), between(0.5, 3)
        middle = low + span / 2
        reservoir = {"volume_min": low, "volume_max": low + span, "volume_initial": middle, "volume_final": middle}
        reservoir["inflow"] = between(10, 60, periods)
        plant = {"upstream": f"R{i}", "flow_max": between(80, 200)}
        plant["production"] = {"kind": "efficiency", "efficiency": between(0.8, 0.95)}
        if below:
            reservoir |= {"spill_to": str(rng.choice(below)), "spill_delay_hours": between(0, 3)}
            plant |= {"downstream": str(rng.choice(below)), "delay_hours": between(0, 3) * int(rng.integers(2))}
            plant["flow_before"] = between(0, 50)
        if heads:
            bottom = 40.0 * (size - i)
            reservoir["level"] = [[low, bottom], [middle, bottom + between(3, 6)], [low + span, bottom + 8]]
            plant |= {"head_loss": between(0, 3) * 1e-4 * int(rng.integers(2))} | ({} if below else {"tailwater": 0})
            limit = {"nominal_flow": 0.9 * plant["flow_max"], "nominal_head": 42}
            plant["flow_limit"] = limit | ({"kind": "sqrt"} if rng.integers(2) else {"kind": "linear", "slope": -0.5})
        else:
            plant["head"] = between(20, 90)
        if committed:
            plant["commitment"] = {"flow_min": 0.3 * plant["flow_max"], "start_cost": between(0, 300)}
        reservoirs[f"R{i}"], plants[f"P{i}"] = reservoir, plant
    market = {"price": between(-5, 100, periods)}
    return {"horizon": {"periods": periods}, "reservoirs": reservoirs, "plants": plants, "market": market}


def scip_optimum(path, gap=0.0):
    """SCIP's proven optimum of an exported model, and the solver that holds the solution."""
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParam("limits/gap", gap)
    scip.setParam("limits/time", 60)
    scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit")
    return scip.getObjVal(), scip


def pyomo_solver(name):
    """The name, if this Pyomo has that interface and its solver is installed."""
    if name not in pyo.SolverFactory or not pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip(f"Pyomo cannot drive {name} here")
    return name


def example(name):
    """The names that one of the manual's examples defines."""
    return runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))
