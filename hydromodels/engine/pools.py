"""Where independent solves run."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

import loky

from hydromodels.errors import HydroError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MARK = "HYDROMODELS_WORKER"  # in the environment of our own processes


class Here(Executor):
    """Runs each task at once, for work that is too little to start processes for."""

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        done: Future[Any] = Future()
        done.set_result(task(*arguments, **keywords))
        return done


def free_cores() -> int:
    """One, in a process that is itself one of several, or that may start no others."""
    return 1 if _MARK in os.environ or multiprocessing.current_process().daemon else int(loky.cpu_count())


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise HydroError(f"workers must be at least 1, not {workers}")


@contextmanager
def pool_of(
    executor: Any, workers: int | None, tasks: int, prepare: Callable[..., None] | None = None, *given: Any
) -> Iterator[Executor]:
    """Each new process first calls `prepare` with what is `given`."""
    if executor is not None:
        yield (executor.get_executor() if hasattr(executor, "get_executor") else executor)  # a Dask client has one
        return
    # loky needs no __main__ guard in the caller's script, and can send closures.
    count, environment = max(min(workers or loky.cpu_count(), tasks), 1), _ONE_THREAD | {_MARK: "1"}
    pool = loky.ProcessPoolExecutor(count, initializer=prepare, initargs=given, env=environment)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
