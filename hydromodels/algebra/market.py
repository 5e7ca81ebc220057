"""Market variants. Each gives the market's block `income[t]`, per hour, from the power `sold[t]`.

They differ only where own power moves the price along a slope: Sampaio et al., Model 3.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hydromodels.algebra.piecewise import add_choice, add_segments, upward_bends
from hydromodels.arrays import Quantity, Span
from hydromodels.case.selling import Market
from hydromodels.physics.curves import interpolate
from hydromodels.physics.tariffs import Piece, reachable, settle

SAMPLES = 32  # segments of the revenue curve across the range of power
Response = Callable[[pyo.Block, pyo.Set, Sequence[dict[int, Piece]], pyo.Set], None]


def add_market(
    block: pyo.Block,
    periods: pyo.Set,
    market: Market,
    sold: Callable[[int], Quantity],
    spans: list[Span],
    response: Response,
    domain: pyo.Set,
) -> None:
    """income = λ·p: Mariano et al. (head-sensitive), equation (1). λ: the price. p: the power sold."""
    if not market.responds:
        price = market.price or ()
        block.income = pyo.Expression(periods, rule=lambda _, t: price[t] * sold(t))
        return
    block.sold = pyo.Var(
        periods, bounds=lambda _, t: spans[t], initialize=lambda _, t: min(max(0, spans[t][0]), spans[t][1])
    )
    block.sells_the_rest = pyo.Constraint(periods, rule=lambda b, t: b.sold[t] == sold(t))
    pieces = [reachable(market.pieces(t), spans[t]) for t in periods]
    (chosen_response if market.stepped and response is not frozen_price else response)(block, periods, pieces, domain)


def chosen_response(block: pyo.Block, periods: pyo.Set, pieces: Sequence[dict[int, Piece]], domain: pyo.Set) -> None:
    """A binary picks the step or slope of the supply curve: exact."""
    if all(len(options) == 1 for options in pieces):
        smooth_response(block, periods, pieces, domain)
    else:
        add_choice(block, lambda t: block.sold[t], pieces, domain)


def _corners(pieces: dict[int, Piece]) -> dict[float, float]:
    return {power: piece.price(power) for piece in pieces.values() for power in (piece.low, piece.high)}


def smooth_response(block: pyo.Block, periods: pyo.Set, pieces: Sequence[dict[int, Piece]], domain: pyo.Set) -> None:
    """income = λ(p)·p, with the price on straight lines: exact, and without binaries."""

    @block.Expression(periods)
    def income(b: Any, t: int) -> Quantity:
        corners = _corners(pieces[t])
        return interpolate(list(corners), list(corners.values()), b.sold[t]) * b.sold[t]


def sampled_response(block: pyo.Block, periods: pyo.Set, pieces: Sequence[dict[int, Piece]], domain: pyo.Set) -> None:
    """income on straight lines between samples of λ(p)·p: exact at the samples, and linear."""
    knots, incomes = [], []
    for options in pieces:
        corners = _corners(options)
        powers = np.unique([*corners, *np.linspace(min(corners), max(corners), SAMPLES + 1)])
        powers = np.union1d(powers, np.clip(0, powers[0], powers[-1]))
        powers = powers[np.diff(powers, prepend=-np.inf) > 1e-7]
        knots.append(powers.tolist())
        incomes.append(powers * np.interp(powers, list(corners), list(corners.values())))
    add_segments(block, block.sold, knots, list(map(upward_bends, knots, incomes)), domain)

    @block.Expression(periods)
    def income(b: Any, t: int) -> Quantity:
        slopes = (np.diff(incomes[t]) / np.diff(knots[t])).tolist()
        return float(incomes[t][0]) + sum(slope * b.segment[t, k] for k, slope in enumerate(slopes))


def frozen_price(block: pyo.Block, periods: pyo.Set, pieces: Sequence[dict[int, Piece]], domain: pyo.Set) -> None:
    """income = λ·p with `price` as data: a price taker, starting from the price without own power."""

    def opening_price(b: Any, t: int) -> float:
        return float(settle(list(pieces[t].values()), np.array(b.sold[t].value))[1])

    block.price = pyo.Param(periods, initialize=opening_price, mutable=True)
    block.income = pyo.Expression(periods, rule=lambda b, t: b.price[t] * b.sold[t])
