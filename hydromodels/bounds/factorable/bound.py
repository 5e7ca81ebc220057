"""The bound by envelopes of an exact model, tightened step by step for as long as its gap is open."""

from dataclasses import replace

import numpy as np

from hydromodels.bounds.factorable.boxes import subdivided
from hydromodels.bounds.factorable.solving import Bound, Bounder
from hydromodels.bounds.relaxation import as_the_replay_allows
from hydromodels.engine.run import relative_gap
from hydromodels.engine.session import Session
from hydromodels.solvers.clock import Clock

LARGE = 4_000  # volumes, beyond which the tight relaxation may not finish
DEFAULT_GAP = 1e-4
_BRANCHING_SHARE, _PIECES_SHARE = 0.7, 0.5
_WORTH_BOXES, _MOST_FOR_BOXES = 1e-2, 200  # a gap, and a number of nonlinear variables
_WORTH_PIECES = 1e-3


class Proof:
    """It reads no Pyomo values once it is made. `merit` is that of the best schedule that it knows of."""

    def __init__(self, exact: Session, clock: Clock, merit: float) -> None:
        self.clock, self.merit, self.gap = clock, merit, exact.run.gap
        self.target, problem = self.gap(DEFAULT_GAP), as_the_replay_allows(exact.problem)
        self.problem = replace(problem, offset=problem.offset + exact.baseline)
        self.volumes = exact.columns("volume")
        self.merit_is_provisional = True
        self.bound, self._is_relaxed = Bound(np.inf, clock.ending), False

    def is_open(self, gap: float = 0.0) -> bool:
        closed = relative_gap(self.bound.value, self.merit) <= max(gap, self.target)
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
        self._is_relaxed = True

    def by_branching(self, share: float = _BRANCHING_SHARE) -> None:
        self._keep(self.bounder.branched(self.clock.share(share).strict(), gap=min(self.target, 1e-4)))

    def by_boxes(self) -> None:
        known = self.merit
        if self.problem.graph.nonlinear_variables.sum() <= _MOST_FOR_BOXES:
            enough = known + max(self.target, _WORTH_BOXES) * max(abs(known), 1)
            value = subdivided(self.problem, self.volumes, self.bound.value, known, enough, self.clock)
            self.bound = replace(self.bound, value=value)

    def by_pieces(self) -> None:
        if self.bound.finished and self.bound.lifted is not None and self.bounder.split(self.bound.lifted):
            self.by_branching(_PIECES_SHARE)

    def begin(self) -> None:
        """The steps that need no good schedule."""
        if self.roughly():
            self.by_relaxing()
            if self.is_open() and self.problem.integer.any():
                self.by_branching()

    def go_on(self, spare_time: bool) -> None:
        if self.is_open(_WORTH_BOXES):
            self.by_boxes()
        # Pieces close about a quarter of the gap at several times the cost.
        if spare_time and self._is_relaxed and self.is_open(self.gap(_WORTH_PIECES)):
            self.by_pieces()
