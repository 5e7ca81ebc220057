"""How a search shares out its time."""

from math import inf

from hydromodels.engine.run import PATIENCE
from hydromodels.solvers.clock import Clock

_WORK = 0.97  # of the time; the rest is for HiGHS to stop, and for replaying and tabulating
# The share of the time left that each step may take, once there is a schedule. The others may take all of it.
_SHARES = {"swarm": 0.25, "relax": 0.4, "commit": 0.6, "improve": 0.85, "polish": 0.7}
_BEFORE_A_BOUND = 0.7  # of all the time, for a search whose bound cannot run beside it
# When there is no time limit to use up. One of several rivers gets its share of these.
_ENVELOPE_SECONDS, _SWEEP_SECONDS = 10.0, 5.0


def working_time(clock: Clock) -> Clock:
    part = clock.share(_WORK)
    part.limit *= _WORK
    return part


class Budget:
    """Each step's clock, taken from what is left when the step begins."""

    def __init__(self, clock: Clock, bound_at_any_cost: bool = False, bound_follows: bool = False) -> None:
        self.has_time_limit = clock.limit < inf
        self.is_thorough = bound_at_any_cost or self.has_time_limit
        self._whole = working_time(clock)
        self._share = min(clock.patience / PATIENCE, 1)
        self._search = self._whole.share(_BEFORE_A_BOUND if bound_follows else 1)
        # Only a bound that the user insists on may pass the patience.
        self.bound = self._whole if bound_at_any_cost and not self.has_time_limit else self._whole.strict()

    def step(self, name: str) -> Clock:
        return self._search.share(_SHARES.get(name, 1))

    def _a_while(self, seconds: float) -> Clock:
        """By default some seconds, or as long as the search has taken."""
        return self.bound.within(inf if self.is_thorough else max(self._share * seconds, self._whole.elapsed))

    @property
    def envelopes(self) -> Clock:
        return self._a_while(_ENVELOPE_SECONDS)

    @property
    def hull(self) -> Clock:
        """Its patience is for the sweeps after the first. It ends a little early, to add up its bound."""
        clock = self.bound.within(_WORK * self.bound.left)
        goes_on = self.is_thorough or self._whole.patience == inf  # as when the user names a gap
        return clock if goes_on else clock.at_most(self._share * _SWEEP_SECONDS)
