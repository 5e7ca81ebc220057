"""How a search shares out its time."""

from hydromodels.solvers.clock import Clock

_WORK = 0.97  # of the time; the rest is for replaying and tabulating
_START = 0.1
_SEARCH_BEFORE_A_PROOF = 0.7
_PROOF_SECONDS = 10.0  # when there is no time limit to use up


class Budget:
    """Each step's clock, taken from what is left when the step begins."""

    def __init__(self, clock: Clock, wants_proof: bool, proof_at_any_cost: bool) -> None:
        self.wants_proof, self.has_time_limit = wants_proof, clock.limit < float("inf")
        self._proof_at_any_cost = proof_at_any_cost
        self.whole = clock.share(_WORK)
        self.whole.limit *= _WORK

    @property
    def start(self) -> Clock:
        return self.whole.share(_START)

    @property
    def search(self) -> Clock:
        return self.whole.share(_SEARCH_BEFORE_A_PROOF if self.wants_proof else 1)

    @property
    def proof(self) -> Clock:
        """By default a few seconds, or as long as the search took."""
        clock = self.whole.strict()
        if not self.has_time_limit and not self._proof_at_any_cost:
            clock.limit = clock.patience = min(clock.limit, max(_PROOF_SECONDS, self.whole.elapsed))
        return clock
