"""A bid as Nord Pool's sheet."""

from decimal import Decimal

import numpy as np

from hydromodels.arrays import Array
from hydromodels.components.bidding import MOST_POINTS, Bidding


def rounded(terms: Bidding, prices: Array, mw: Array) -> tuple[Array, Array]:
    """On the ticks, with both price limits among the points. Rounding keeps a curve from falling."""
    lowest, highest = (
        np.ceil(terms.price_min / terms.price_tick - 1e-6),
        np.floor(terms.price_max / terms.price_tick + 1e-6),
    )
    ticks = np.unique([lowest, *np.clip(np.round(prices / terms.price_tick), lowest, highest), highest])
    if len(ticks) > MOST_POINTS:  # the limits have pushed it over
        ticks = ticks[np.linspace(0, len(ticks) - 1, MOST_POINTS).round().astype(int)]
    points = ticks * terms.price_tick
    power = np.array([np.interp(points, prices, row) for row in mw])
    return points, np.maximum.accumulate(np.round(power / terms.power_tick), axis=1) * terms.power_tick


def _text(values: Array, tick: float) -> str:
    digits = max(-int(Decimal(str(tick)).normalize().as_tuple().exponent), 0)
    return ",".join(f"{value + 0.0:.{digits}f}" for value in values.round(digits))


def sheet(terms: Bidding, prices: Array, mw: Array) -> str:
    """Prices across the first row, and a row for each period, counted from 1, with sales negative."""
    points, power = rounded(terms, prices, mw)
    rows = (f"{number},{_text(-row, terms.power_tick)}" for number, row in enumerate(power, 1))
    return "".join(f"{line}\n" for line in (f"period,{_text(points, terms.price_tick)}", *rows))
