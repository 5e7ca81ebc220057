"""Where independent solves run."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

import loky

from hydromodels.errors import HydroError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Here(Executor):
    """Runs each task at once, for work that is too little to start processes for."""

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        done: Future[Any] = Future()
        done.set_result(task(*arguments, **keywords))
        return done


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
    pool = loky.ProcessPoolExecutor(
        max(min(workers or loky.cpu_count(), tasks), 1), initializer=prepare, initargs=given, env=_ONE_THREAD
    )
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
