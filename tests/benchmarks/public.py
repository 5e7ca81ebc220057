"""The benchmarks on other people's cases, which are not in the repository.

    python -m tests.benchmarks.public FOLDER [rivers] [gaps] [minlplib] [basin] [script]

FOLDER holds them in our format, as cases/NAME.json and rivers/NAME.json. The manual says where they come from.
"""

import json
import runpy
import sys
from pathlib import Path

import numpy as np

import hydromodels as hm
from tests.benchmarks.timing import ours, timed

BEST_KNOWN = {"hydroenergy1": 209_721.007, "hydroenergy2": 371_811.847, "hydroenergy3": 744_963.725}
BASIN = {"2dams-P00": 1377.36, "2dams-P20": 4237.06, "2dams-P50": 7019.0, "6dams-P50": 20922.45}
# By script: the rivers that it can take, and its profit from what its `solve` returns.
PEERS = {
    "plain_river.py": (("tokke-vinje", "maintenance", "advanced-tunnel"), lambda found: found[1].profit),
    "plain_low_head.py": (("brazil-madeira", "brazil-iguacu"), lambda found: found[0]),
}


def case(folder, name):
    return json.loads((folder / "cases" / f"{name}.json").read_text("utf-8"))


def by_peer(folder, script, path):
    """The profit that it finds."""
    names, data = runpy.run_path(str(folder / "peers" / script)), json.loads(path.read_text("utf-8"))
    return PEERS[script][1](names["solve"](data))


def rivers(folder):
    """The search alone, beside the scripts that can take the same river. Shares are of the energy's worth."""
    for name, known in json.loads((folder / "rivers/answers.json").read_text("utf-8")).items():
        path, worth, limit = folder / f"rivers/{name}.json", known["worth"], {"time_limit": known.get("seconds", 60)}
        (profit, first, broken), seconds, _ = timed(with_its_first_schedule, path, limit | {"bound": False})
        line = f"{name}: {(profit - known['best']) / worth:+.3%} in {seconds:.1f} s, first in {first:.1f} s"
        line += f", {broken} violations"
        for script in (script for script, (prefixes, _) in PEERS.items() if name.startswith(prefixes)):
            theirs, their_seconds, _ = timed(by_peer, folder, script, path, imports=["highspy", "scipy.optimize"])
            line += f"; {script} {(theirs - known['best']) / worth:+.3%} in {their_seconds:.1f} s"
        yield line


def gaps(folder):
    """The same rivers with their bounds."""
    for name, known in json.loads((folder / "rivers/answers.json").read_text("utf-8")).items():
        path, limit = folder / f"rivers/{name}.json", {"time_limit": known.get("seconds", 60)}
        (profit, bound, broken), seconds, _ = timed(ours, path, "auto", limit)
        yield f"{name}: gap {(bound - profit) / known['worth']:.2%} in {seconds:.0f} s, {broken} violations"


def with_its_first_schedule(path, options):
    result = hm.solve(path, **options)
    first = result.history.dropna(subset="best")["seconds"].min() if len(result.history) else np.nan
    return result.profit, first, len(result.violations)


def minlplib(folder):
    for name, best in BEST_KNOWN.items():
        (profit, bound, broken), seconds, _ = timed(ours, case(folder, name), "auto")
        yield f"{name}: {profit / best - 1:+.5%}, gap {bound / profit - 1:.2%}, {seconds:.1f} s, {broken} violations"


def basin_day(folder, name):
    rules = runpy.run_path(str(folder / "cases/flowing-basin/run.py"))["rules"]
    return ours(case(folder, f"flowing-basin/case-{name}"), "auto", {"extend": [rules], "time_limit": 60})


def basin(folder):
    for name, best in BASIN.items():
        (profit, bound, broken), seconds, _ = timed(basin_day, folder, name)
        yield f"{name}: {profit / best - 1:+.2%}, gap {bound / profit - 1:.1%}, {seconds:.0f} s, {broken} violations"


def by_script(folder, data):
    return runpy.run_path(str(folder / "peers/plain_units.py"))["solve"](data)["profit"]


def script(folder):
    """Against a plain script on HiGHS that is written for just such chains of units."""
    for name in ("day", "day-quarter-hours", "week", "week-spring", "week-curves", "week-10-plants"):
        data = case(folder, f"producer-{name}")
        theirs, their_seconds, _ = timed(by_script, folder, data, imports=["highspy", "scipy.sparse"])
        (profit, bound, broken), seconds, _ = timed(ours, data, "auto")
        yield (
            f"{name}: {profit / theirs - 1:+.4%}, gap {bound / profit - 1:.2%}, "
            f"{seconds / their_seconds:.2f} of its {their_seconds:.1f} s, {broken} violations"
        )


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (rivers, gaps, minlplib, basin, script)}
    if len(sys.argv) < 2 or not Path(sys.argv[1], "cases").is_dir():
        raise SystemExit(__doc__)
    for chosen in sys.argv[2:] or benchmarks:
        for line in benchmarks[chosen](Path(sys.argv[1])):
            print(line, flush=True)
