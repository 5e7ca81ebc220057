"""Which discrete decisions a small MILP may change, while the rest are held."""

from collections.abc import Iterator

import numpy as np

from hydromodels.arrays import Array
from hydromodels.engine.session import Session


def periods_of(session: Session) -> Array:
    """Each column's period, or -1. A variable has one if its first index runs over the river's periods."""
    found, last = np.full(len(session.reading.variables), -1), session.case.horizon.periods - 1
    for owner in {id(v.parent_component()): v.parent_component() for v in session.reading.variables}.values():
        columns = session.reading.columns_of(owner)
        firsts = [i[0] if isinstance(i := session.reading.variables[j].index(), tuple) else i for j in columns]
        if all(isinstance(t, int) and 0 <= t <= last for t in firsts):
            found[columns] = firsts
    return found


def widened(marks: Array, reach: int) -> Array:
    """With the periods up to `reach` before and after each marked one."""
    totals = np.concatenate([[0], np.cumsum(marks)])
    periods = np.arange(len(marks))
    return totals[np.minimum(periods + reach + 1, len(marks))] > totals[np.maximum(periods - reach, 0)]


def windows(length: int, width: int, turn: int) -> Iterator[Array]:
    """Half-overlapping stretches of periods, which start elsewhere at each `turn`."""
    stride, periods = max(width // 2, 1), np.arange(length)
    for first in range(-(turn * 7 % stride), max(length - stride, 1), stride):
        yield (first <= periods) & (periods < first + width)
