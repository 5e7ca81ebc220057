"""A plan's bounds, worked out on another thread. They end with their clock, and never hold up the answer."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hydromodels.arrays import Array
from hydromodels.bounds.factorable.bound import DEFAULT_GAP, Proof
from hydromodels.bounds.factorable.solving import Bound
from hydromodels.bounds.hull_proof import CLOSE_ENOUGH, HullProof
from hydromodels.engine.base_model import Models
from hydromodels.engine.run import relative_gap
from hydromodels.search.budget import Budget
from hydromodels.search.plan import BoundKind
from hydromodels.solvers.clock import OutOfTime

_LOOK_EVERY = 0.1  # seconds between looks at the clock, while waiting for the other thread


class Bounds:
    """Pyomo's models are built and read on the caller's thread; the other one sees only arrays."""

    def __init__(self, kinds: tuple[BoundKind, ...], models: Models, budget: Budget, is_smooth: bool) -> None:
        self._waiting, self._models, self._budget, self._is_smooth = list(kinds), models, budget, is_smooth
        self.have_begun, self._is_possible = False, bool(kinds)
        self._hull: HullProof | None = None
        self._envelopes: Proof | None = None
        self._working: Future[None] | None = None

    def _beside(self, work: Callable[[], None]) -> None:
        def within_the_clock() -> None:
            with suppress(OutOfTime), self._budget.bound.enforced():
                work()

        pool = ThreadPoolExecutor(1)
        self._working = pool.submit(within_the_clock)
        pool.shutdown(wait=False)

    def _wait(self) -> None:
        """A solver that is in the middle of an LP when the time ends is left to stop by itself."""
        while self._working and not wait([self._working], _LOOK_EVERY).done and self._budget.bound.left:
            pass
        if self._working and self._working.done():
            self._working.result()

    def begin(self, estimate: tuple[float, Array | Mapping[str, Array]] | None) -> None:
        """From about what the best schedule earns, and the base model's duals or water values; once there is one."""
        if estimate is not None:
            self.have_begun = True
            self._begin_next(*estimate)

    def _begin_next(self, merit: float, prices: Array | Mapping[str, Array]) -> None:
        budget, models = self._budget, self._models
        with suppress(OutOfTime), budget.bound.enforced():
            if not self._waiting or not budget.bound.left:
                return
            if self._waiting.pop(0) == "envelopes":
                self._envelopes = Proof(models.exact, budget.envelopes, merit)
                self._beside(self._envelopes.begin)
                return
            baseline = models.exact.baseline if models.exact_judges else models.base.baseline
            target = models.run.gap(CLOSE_ENOUGH)
            hull = self._hull = HullProof(models.base, baseline, self._is_smooth, budget.is_thorough, target)
            duals, clock = hull.at_water_values(prices) if isinstance(prices, Mapping) else prices, budget.hull
            self._beside(lambda: hull.work(duals, merit, clock))

    def _best(self) -> Bound:
        found = self._envelopes.bound if self._envelopes else Bound(np.inf)
        return replace(found, value=min(found.value, self._hull.value if self._hull else np.inf))

    def _finish(self, merit: float) -> None:
        self._wait()
        if (proof := self._envelopes) and proof.merit_is_provisional and self._budget.bound.left:
            proof.merit, proof.clock, proof.merit_is_provisional = merit, self._budget.envelopes, False
            proof.bound = self._best()
            self._beside(lambda: proof.go_on(self._budget.has_time_limit))
            self._wait()

    def result(self, merit: float, water_values: Mapping[str, Array]) -> Bound:
        """Once the search has ended with that merit."""
        if not self._is_possible:
            return Bound(np.inf, "the formulation only approximates the physics")
        self._finish(merit)
        for kind in list(self._waiting):
            enough = self._models.run.gap(CLOSE_ENOUGH if kind == "hull" else DEFAULT_GAP)
            if self._working is None or relative_gap(self._best().value, merit) > enough:
                self._begin_next(merit, water_values)
                self._finish(merit)
        best, clock = self._best(), self._budget.bound
        return replace(best, reason=best.reason or ("no proof could be verified" if clock.left else clock.ending))
