"""Each timing runs in a fresh process, after its imports, from the case's data to the finished result."""

import multiprocessing
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import hydromodels as hm
from hydromodels.methods import solving  # noqa: F401  (imported ahead of the timings)

warnings.simplefilter("ignore")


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
