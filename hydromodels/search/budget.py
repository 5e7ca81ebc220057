"""How a search shares out its time."""

from hydromodels.solvers.clock import Clock

_WORK = 0.97  # of the time; the rest is for HiGHS to stop, and for replaying and tabulating
_START = 0.1
_RELAXING = 0.4
_SEARCH_BEFORE_A_PROOF = 0.7
_PROOF_SECONDS = 10.0  # when there is no time limit to use up


def working_time(clock: Clock) -> Clock:
    part = clock.share(_WORK)
    part.limit *= _WORK
    return part


class Budget:
    """Each step's clock, taken from what is left when the step begins."""

    def __init__(self, clock: Clock, proof_at_any_cost: bool) -> None:
        self.has_time_limit = clock.limit < float("inf")
        self.is_thorough = proof_at_any_cost or self.has_time_limit
        self.whole = working_time(clock)

    @property
    def start(self) -> Clock:
        return self.whole.share(_START)

    @property
    def relaxing(self) -> Clock:
        return self.whole.share(_RELAXING)

    def search(self, before_a_proof: bool) -> Clock:
        return self.whole.share(_SEARCH_BEFORE_A_PROOF if before_a_proof else 1)

    @property
    def proof(self) -> Clock:
        """After the search: by default a few seconds, or as long as the search took."""
        clock = self.whole.share(1) if self.is_thorough else self._a_while().strict()
        clock.patience = clock.limit
        return clock

    def _a_while(self) -> Clock:
        clock = self.whole.share(1)
        clock.patience = min(max(_PROOF_SECONDS, self.whole.elapsed), clock.limit)
        return clock

    @property
    def hull(self) -> Clock:
        """Its patience is for the sweeps after the first. It ends a little early, to add up its bound."""
        goes_on = self.is_thorough or self.whole.patience == float("inf")  # as when the user names a gap
        clock = self.whole.share(1) if goes_on else self._a_while()
        clock.limit *= _WORK
        clock.patience = clock.limit if goes_on else clock.patience / 2
        return clock
