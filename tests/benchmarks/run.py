"""Every speed and quality figure of the manual, with the peers in the same run.

    python -m tests.benchmarks.run [producers] [basin] [bounds] [quality] [lp] [large] [nlp] [scaling] [sweep]

Each timing runs in a fresh process, after its imports, from reading the case to the finished result.
"""

import json
import multiprocessing
import re
import runpy
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import hydromodels as hm
from hydromodels.building import build_model
from hydromodels.formulations import LP, NLP
from hydromodels.methods import solving  # noqa: F401  (imported ahead of the timings)
from hydromodels.methods.linear import LP_OPTIONS
from hydromodels.solvers import highs, ipopt
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.reading import read_model
from tests.benchmarks import peers
from tests.producers import producer

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
BEST_KNOWN = {"hydroenergy1": 209_721.007, "hydroenergy2": 371_811.847, "hydroenergy3": 744_963.725}
OTHER_DAYS = ("2024-02-14", "2024-06-05", "2024-11-20")
LARGE = "week-30-plants-quarter-hours"
warnings.simplefilter("ignore")


def case(name):
    return json.loads((SHARED / "cases" / f"{name}.json").read_text("utf-8"))


def peak_gb():
    """Linux only. getrusage would count the parent's peak too."""
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6


def _measure(function, arguments, imports):
    for name in imports:
        __import__(name)
    started = time.perf_counter()
    value = function(*arguments)
    return value, time.perf_counter() - started, peak_gb()


def timed(function, *arguments, imports=(), repeats=1):
    """The value, seconds and peak GB of the quickest run."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        return min(
            (pool.submit(_measure, function, arguments, imports).result() for _ in range(repeats)),
            key=lambda run: run[1],
        )


def ours(data, method, options=None):
    result = hm.solve(data, method, **(options or {}))
    return result.profit, result.bound, len(result.violations)


def at_constant_head(plants, periods, step=0.25):
    """Copies of the large case's rivers, with their prices repeated."""
    source, data = case(LARGE), {"horizon": {"periods": periods, "step_hours": step}, "reservoirs": {}, "plants": {}}
    data["market"] = {"price": np.resize(source["market"]["price"], periods).tolist()}
    heads = hm.build(source | {"horizon": {"periods": 1}, "market": {"price": 1}}, "lp").plant
    for number in range(plants):
        copy, k = divmod(number, 30)
        reservoir, plant = dict(source["reservoirs"][f"R{k}"]), dict(source["plants"][f"P{k}"])
        for asset, key in ((reservoir, "spill_to"), (plant, "upstream"), (plant, "downstream")):
            if key in asset:
                asset[key] = f"R{30 * copy + int(asset[key][1:])}"
        del reservoir["level"], plant["head_loss"], plant["flow_limit"]
        plant.pop("tailwater", None)
        data["reservoirs"][f"R{number}"], data["plants"][f"P{number}"] = (
            reservoir,
            plant | {"head": heads[f"P{k}"].gross_head[0].value},
        )
    return data


def quality():
    for name, listed in BEST_KNOWN.items():
        for day in (None, *OTHER_DAYS):
            data = case(name)
            if day:
                data["horizon"] |= {"start": day, "timezone": "Europe/Madrid"}
                data["market"]["price"] = {
                    "file": str(SHARED / "prices/omie" / f"*{day.replace('-', '')}*"),
                    "column": "ES",
                }
                data = hm.load(data).to_dict()
            (profit, bound, broken), seconds, _ = timed(ours, data, "auto", {"time_limit": 30})
            with tempfile.TemporaryDirectory() as folder:
                found, scip_bound = peers.scip_on(hm.export(data, Path(folder) / "a.nl")[0], 60)
            best = listed if day is None else max(profit, found or -np.inf)
            scip = "none" if found is None else f"{1 - found / best:.4%}"
            yield (
                f"{name} {day or 'own prices'}: auto {1 - profit / best:.4%} short, bound {bound / best - 1:+.2%}, "
                f"{broken} violations, {seconds:.0f} s; SCIP {scip} short, bound {scip_bound / best - 1:+.2%}"
            )


def script(data):
    return runpy.run_path(str(SHARED / "peers/plain_units.py"))["solve"](data)["profit"]


def producers():
    names = ("day", "day-quarter-hours", "week", "week-spring", "week-curves", "week-10-plants")
    rivers = {name: case(f"producer-{name}") for name in names}
    rivers |= {
        f"seed {seed}": producer(seed, plants, periods)
        for seed, plants, periods in ((1, 4, 24), (2, 4, 168), (3, 6, 168))
    }
    for name, data in rivers.items():
        theirs, their_seconds, _ = timed(script, data, imports=["highspy", "scipy.sparse"])
        (rushed, _, _), used, _ = timed(ours, data, "auto", {"time_limit": their_seconds, "bound": False})
        (profit, bound, broken), seconds, memory = timed(ours, data, "auto")
        yield (
            f"{name}: script {their_seconds:.1f} s; in its time {(rushed or 0) / theirs - 1:+.4%} ({used:.1f} s); "
            f"by default {profit / theirs - 1:+.4%}, gap {bound / profit - 1:.2%}, "
            f"{seconds / their_seconds:.2f} of its time, {memory:.2f} GB, {broken} violations"
        )


def basin_day(name):
    rules = runpy.run_path(str(SHARED / "cases/flowing-basin/run.py"))["rules"]
    return ours(case(f"flowing-basin/case-{name}"), "auto", {"extend": [rules], "time_limit": 60})


def basin():
    for name, best in {"2dams-P00": 1377.36, "2dams-P20": 4237.06, "2dams-P50": 7019.0, "6dams-P50": 20922.45}.items():
        (profit, bound, broken), seconds, _ = timed(basin_day, name)
        yield f"{name}: {profit / best - 1:+.2%}, gap {bound / profit - 1:.1%}, {seconds:.0f} s, {broken} violations"


def bounds():
    rivers = {name: (case(name), {}) for name in (*BEST_KNOWN, "six-units-least-water", "week-10-plants", LARGE)}
    rivers["six-units-least-water"][1]["time_limit"] = 10
    for name, (data, options) in (rivers | {"eight-station-cascade": ("eight-station-cascade", {})}).items():
        (profit, bound, broken), seconds, memory = timed(ours, data, "auto", options)
        yield f"{name}: {profit:,.2f}, gap {bound / profit - 1:.2%}, {seconds:.0f} s, {memory:.2f} GB, {broken} broken"


def on_ready_arrays(data):
    problem = read_model(build_model(hm.load(data), LP)).problem
    started = time.perf_counter()
    highs.Highs(LP_OPTIONS).solve(problem, Clock())
    return time.perf_counter() - started


def lp():
    data = at_constant_head(30, 672)
    (profit, _, _), seconds, _ = timed(ours, data, "lp", repeats=3)
    plain, plain_seconds, _ = timed(peers.pyomo_with_highs, data, repeats=3)
    _, pypsa_seconds, _ = timed(peers.pypsa_without_delays, data, imports=["pypsa"], repeats=3)
    yield f"lp 30 x 672: {seconds:.1f} s; HiGHS on ready arrays {timed(on_ready_arrays, data, repeats=3)[0]:.1f} s"
    yield f"  plain Pyomo {plain_seconds:.1f} s, ratio {seconds / plain_seconds:.2f}"
    yield f"  objectives differ by {abs(plain / profit - 1):.0e}"
    yield f"  PyPSA {pypsa_seconds:.1f} s, ratio {seconds / pypsa_seconds:.2f}"


def large():
    data = case(LARGE)
    (profit, _, broken), seconds, memory = timed(ours, data, "auto", {"bound": False}, repeats=2)
    start, start_seconds, _ = timed(peers.lp_start, data)
    _, peer_seconds, _ = timed(peers.pyomo_with_casadi, data, start, imports=["casadi"], repeats=2)
    yield f"auto 30 x 672: {seconds:.1f} s, {memory:.2f} GB"
    yield f"  {1 - profit / 14_862_258.92:.4%} short, {broken} violations"
    yield f"  Pyomo, .nl and CasADi {peer_seconds:.1f} s, ratio {seconds / peer_seconds:.2f}"
    yield f"  its LP start takes {start_seconds:.1f} s more"


def cold_ipopt(data):
    ipopt.OPTIONS = {"print_level": 0, "sb": "yes"}
    problem = read_model(build_model(hm.load(data), NLP)).problem
    return ipopt.solve_with_ipopt(problem, np.zeros(len(problem.lower)), Clock()).objective


def nlp():
    data = case("week-10-plants")
    (profit, _, _), seconds, _ = timed(ours, data, "nlp", imports=["cyipopt"], repeats=3)
    cold, cold_seconds, _ = timed(cold_ipopt, data, imports=["cyipopt"], repeats=3)
    yield f"nlp 10 x 168: {seconds:.1f} s"
    yield f"  cold with Ipopt's defaults {cold_seconds:.1f} s, ratio {seconds / cold_seconds:.2f}"
    yield f"  objectives differ by {abs(cold / profit - 1):.0e}"


def outside_the_solver(data):
    """Seconds and GB of an LP solve in which HiGHS is replaced by a point within the bounds."""

    def no_solve(self, problem, *_):
        return highs.Solution("optimal", np.maximum(problem.lower, 0), 0.0, np.zeros(len(problem.row_lower)))

    highs.Highs.solve = no_solve
    hm.solve("starter", "lp")
    before, started = peak_gb(), time.perf_counter()
    hm.solve(data, "lp")
    return time.perf_counter() - started, peak_gb() - before


def scaling():
    base = timed(outside_the_solver, at_constant_head(30, 672), repeats=3)[0]
    for what, size in (("periods", (30, 6720)), ("plants", (300, 672))):
        seconds, memory = timed(outside_the_solver, at_constant_head(*size), repeats=3)[0]
        yield f"ten times the {what}: {seconds / base[0]:.1f} times the time, {memory / base[1]:.1f} times the memory"
    (_, _, broken), seconds, memory = timed(ours, at_constant_head(10, 8760, 1), "lp")
    yield f"lp 10 x 8760: {seconds:.0f} s, {memory:.2f} GB, {broken} violations"


def sweep():
    price_weeks, seconds = runpy.run_path(str(ROOT / "docs/examples/price_weeks.py"))["price_weeks"], {}
    for workers in (2, 1):
        started = time.perf_counter()
        table = price_weeks(SHARED / "prices/omie", workers=workers)
        seconds[workers] = time.perf_counter() - started
    gains, totals = table.query("method == 'nlp'")["gain_over_lp"], table.groupby("method")["runnable_profit"].sum()
    yield f"52 weeks: one worker {seconds[1]:.0f} s, two {seconds[2]:.0f} s, ratio {seconds[1] / seconds[2]:.2f}"
    yield f"  nlp over lp in {gains.count()} weeks: {gains.min():.2%} to {gains.max():.2%}"
    yield f"  median {gains.median():.2%}, year {totals['nlp'] / totals['lp'] - 1:.2%}"


if __name__ == "__main__":
    benchmarks = {
        function.__name__: function for function in (producers, basin, bounds, quality, lp, large, nlp, scaling, sweep)
    }
    if not SHARED.is_dir():
        raise SystemExit("The benchmarks need the reference cases and prices in ../shared.")
    for chosen in sys.argv[1:] or benchmarks:
        for line in benchmarks[chosen]():
            print(line, flush=True)
