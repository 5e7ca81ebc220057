"""How a search shares out its time."""

from hydromodels.solvers.clock import Clock

_WORK = 0.97  # of the time; the rest is for replaying and tabulating
_START = 0.1
_RELAXING = 0.4
_SEARCH_BEFORE_A_PROOF = 0.7
_PROOF_SECONDS = 10.0  # when there is no time limit to use up
_SECONDS_BESIDE = 25.0


class Budget:
    """Each step's clock, taken from what is left when the step begins."""

    def __init__(self, clock: Clock, proof_at_any_cost: bool) -> None:
        self.has_time_limit = clock.limit < float("inf")
        self.is_thorough = proof_at_any_cost or self.has_time_limit
        self.whole = clock.share(_WORK)
        self.whole.limit *= _WORK

    @property
    def start(self) -> Clock:
        return self.whole.share(_START)

    @property
    def relaxing(self) -> Clock:
        return self.whole.share(_RELAXING)

    def search(self, before_a_proof: bool) -> Clock:
        return self.whole.share(_SEARCH_BEFORE_A_PROOF if before_a_proof else 1)

    def _optional(self, seconds: float) -> Clock:
        clock = self.whole.share(1)
        if not self.is_thorough:
            clock.limit = clock.patience = seconds
        return clock.strict() if self.has_time_limit else clock

    @property
    def proof(self) -> Clock:
        """After the search: by default a few seconds, or as long as the search took."""
        return self._optional(max(_PROOF_SECONDS, self.whole.elapsed))

    @property
    def proof_beside(self) -> Clock:
        """For a proof that runs on another thread. It ends a little early, to add up its bound."""
        clock = self._optional(_SECONDS_BESIDE)
        clock.limit *= _WORK
        return clock
