"""Variables whose limits are series."""

from collections.abc import Sequence

import pyomo.environ as pyo


def limited(periods: pyo.Set, low: Sequence[float], high: Sequence[float | None], start: Sequence[float]) -> pyo.Var:
    """A variable per period. Pyomo builds it several times faster from constants than from rules."""
    if all(len(set(series)) == 1 for series in (low, high, start)):
        return pyo.Var(periods, bounds=(low[0], high[0]), initialize=start[0])
    return pyo.Var(periods, bounds=lambda _, t: (low[t], high[t]), initialize=lambda _, t: start[t])
