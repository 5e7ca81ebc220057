"""The bound on a search's problem, tightened step by step for as long as its gap is open."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from hydromodels.bounds.relaxation import as_the_replay_allows
from hydromodels.engine.run import relative_gap
from hydromodels.search.incumbent import Search
from hydromodels.solvers.bounding import Bound, Bounder
from hydromodels.solvers.clock import Clock
from hydromodels.solvers.subdivision import subdivided

LARGE = 4_000  # volumes, beyond which the tight relaxation may not finish
DEFAULT_GAP = 1e-4
_BRANCHING_SHARE, _PIECES_SHARE = 0.7, 0.5
_WORTH_FOLLOWING = 2e-3  # how far short of the best a new start may be
_WORTH_BOXES, _MOST_FOR_BOXES = 1e-2, 200  # a gap, and a number of nonlinear variables
_WORTH_PIECES = 1e-3


class Proof:
    def __init__(self, search: Search, clock: Clock) -> None:
        self.search, self.clock, self.target = search, clock, search.run.gap(DEFAULT_GAP)
        problem = as_the_replay_allows(search.exact.problem)
        self.problem = replace(problem, offset=problem.offset + search.exact.baseline)
        self.volumes = search.exact.columns("volume")
        self.bound = Bound(np.inf, clock.ending)

    def is_open(self, gap: float = 0.0) -> bool:
        closed = relative_gap(self.bound.value, self.search.merit) <= max(gap, self.target)
        return bool(self.clock.left) and bool(np.isfinite(self.bound.value)) and not closed

    def _keep(self, found: Bound) -> None:
        self.bound = found if found.value <= self.bound.value else replace(found, value=self.bound.value)

    def roughly(self) -> bool:
        """A plain relaxation of a large problem. True if there is time for the tight one too."""
        began = self.clock.elapsed
        if len(self.volumes) > LARGE:
            self._keep(Bounder(self.problem, np.zeros_like(self.volumes)).rough(self.clock))
        return self.clock.left > 3 * (self.clock.elapsed - began)

    def by_relaxing(self) -> None:
        self.bounder = Bounder(self.problem, self.volumes)
        self._keep(self.bounder.continuous(self.clock))

    def by_branching(self, share: float = _BRANCHING_SHARE) -> None:
        self._keep(self.bounder.branched(self.clock.share(share).strict(), gap=min(self.target, 1e-4)))

    def search_from_its_solution(self) -> None:
        search, before = self.search, self.search.merit
        if self.bound.x is None:
            return
        seeded = search.merit_of(search.polish(self.bound.x, self.clock))
        promising = relative_gap(before, seeded) < (0 if search.was_costly else _WORTH_FOLLOWING)
        if self.problem.integer.any() and (not search.has_schedule or promising):
            outcome = search.cut_short  # this second search is a bonus, and its stop says nothing of the first
            search.descend(search.exact.reading.values(), self.clock)
            search.cut_short = outcome if search.merit <= before else search.cut_short or outcome

    def by_boxes(self) -> None:
        known = self.search.merit
        if self.search.has_schedule and self.problem.graph.nonlinear_variables.sum() <= _MOST_FOR_BOXES:
            enough = known + max(self.target, _WORTH_BOXES) * max(abs(known), 1)
            value = subdivided(self.problem, self.volumes, self.bound.value, known, enough, self.clock)
            self.bound = replace(self.bound, value=value)

    def by_pieces(self) -> None:
        if self.bound.finished and self.bound.lifted is not None and self.bounder.split(self.bound.lifted):
            self.by_branching(_PIECES_SHARE)


def begin_beside(search: Search, clock: Clock) -> Future[Proof]:
    """The steps that need no schedule, on another thread."""
    proof, pool = Proof(search, clock), ThreadPoolExecutor(1)

    def begin() -> Proof:
        proof.by_relaxing()
        if np.isfinite(proof.bound.value) and clock.left:
            proof.by_branching()
        return proof

    begun = pool.submit(begin)
    pool.shutdown(wait=False)
    return begun


def prove(
    search: Search, clock: Clock, spare_time: bool, known: float = np.inf, begun: Future[Proof] | None = None
) -> Bound:
    if begun is None:
        proof = Proof(search, clock)
        proof.bound = replace(proof.bound, value=known)
        if not proof.roughly():
            return proof.bound
        proof.by_relaxing()
        if proof.is_open() and proof.problem.integer.any():
            proof.by_branching()
    else:
        proof = begun.result()
        proof.clock = clock
    if proof.is_open():
        proof.search_from_its_solution()
    if proof.is_open(_WORTH_BOXES):
        proof.by_boxes()
    # Pieces close about a quarter of the gap at several times the cost.
    if spare_time and proof.is_open(search.run.gap(_WORTH_PIECES)):
        proof.by_pieces()
    return proof.bound
