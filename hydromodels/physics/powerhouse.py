"""Powerhouse curves: the best commitment and load sharing of unlike units.

Mariano et al. (bilateral market), section 4. Each unit's curve is cut into concave stretches. For
one choice of stretches, loading the steepest segments first is optimal, so trying every choice is exact.
"""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement, pairwise, product
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from hydromodels.arrays import Array, Quantity, Span
from hydromodels.physics.data import Named, NonNegative, Positive, Whole
from hydromodels.physics.production import Curves, Production

MOST_CHOICES = 20_000
SLACK = 1e-7  # m³/s or MW by which a target may miss a choice's range


class Unit(Curves):
    """One turbine and generator, or `count` identical ones."""

    count: Whole = Field(1, ge=1, le=50)
    power_min: NonNegative = 0
    """MW when running, whatever the head."""
    power_max: Positive | None = None

    @model_validator(mode="after")
    def _limits_fit_the_curves(self) -> Self:
        if self.power_max is not None and self.power_max < self.power_min:
            raise ValueError(f"power_max {self.power_max:g} is below power_min {self.power_min:g}")
        if any(min(np.diff([p for _, p in curve.points])) <= 0 for curve in self.curves):
            raise ValueError("a unit's power must rise with its flow")
        return self

    def stretches(self) -> list[list[float]]:
        """The knots, split wherever some head's curve bends upwards."""
        knots = self.knots
        slopes = np.diff(self.power_at_each_head(np.array(knots))) / np.diff(knots)
        bends = np.flatnonzero((np.diff(slopes) > 1e-9).any(axis=0)) + 1
        return [knots[first : last + 1] for first, last in pairwise([0, *bends, len(knots) - 1])]


class _Stretch(NamedTuple):
    """Knots (rows) of a concave stretch at each head (columns), cut to the unit's limits."""

    flow: Array
    power: Array
    usable: Array


def _stretch(unit: Unit, knots: list[float], head: Array) -> _Stretch:
    flows = np.array(knots)[:, None] + np.zeros_like(head)
    powers = unit.power(flows, head, 0.0)
    slopes = np.maximum(np.diff(powers, axis=0) / np.diff(flows, axis=0), 1e-12)

    def flow_at(power: float) -> Array:
        return knots[0] + ((np.clip(power, powers[:-1], powers[1:]) - powers[:-1]) / slopes).sum(axis=0)

    least, most = unit.flow_range(head)
    power_max = math.inf if unit.power_max is None else unit.power_max
    least, most = np.maximum(least, flow_at(unit.power_min)), np.minimum(most, flow_at(power_max))
    usable = (least <= most + SLACK) & (powers[-1] >= unit.power_min - SLACK) & (powers[0] <= power_max + SLACK)
    flows = np.clip(flows, least, most)
    return _Stretch(flows, unit.power(flows, head, 0.0), usable)


class Units(Production):
    """Several units behind one intake, sharing its net head."""

    kind: Literal["units"] = "units"
    units: Named[Unit] = Field(min_length=1)

    @model_validator(mode="after")
    def _can_be_enumerated(self) -> Self:
        choices = math.prod(math.comb(len(u.stretches()) + u.count, u.count) for u in self.units.values())
        if choices > MOST_CHOICES:
            raise ValueError(
                f"{choices:,} ways to commit the units, and the limit is {MOST_CHOICES:,}: "
                "give identical units one entry with a count, or split the plant"
            )
        if len(self.each_unit) != sum(unit.count for unit in self.units.values()):
            raise ValueError("a unit's name clashes with the numbered copies of another")
        return self

    @property
    def each_unit(self) -> dict[str, Unit]:
        """Every physical unit by name; the copies of `G` are `G 1`, `G 2` and so on."""
        return {
            f"{name} {copy + 1}" if unit.count > 1 else name: unit
            for name, unit in self.units.items()
            for copy in range(unit.count)
        }

    @property
    def needs_head(self) -> bool:
        return any(unit.needs_head for unit in self.units.values())

    @property
    def head_knots(self) -> list[float]:
        return sorted({head for unit in self.units.values() for head in unit.head_knots})

    @property
    def flow_span(self) -> Span:
        spans = [unit.flow_span for unit in self.each_unit.values()]
        return min(least for least, _ in spans), sum(most for _, most in spans)

    def power(self, flow: Quantity, head: Quantity, gravity: float) -> Quantity:
        shares = self.share_flow(flow, head)
        return sum(unit.power(shares[name], head, gravity) for name, unit in self.each_unit.items())

    def share_flow(self, flow: Quantity, head: Quantity) -> dict[str, Array]:
        """Unit flows that give the most power. A flow that no commitment takes gets the nearest one's shares."""
        shares = self._best(flow, head, "flow", "power", sign=1)[0]
        total = sum(shares.values())
        return {name: share * flow / np.where(total > 0, total, 1) for name, share in shares.items()}

    def share_power(self, power: Quantity, head: Quantity) -> dict[str, Array]:
        """Unit flows that use the least water, equations (2) to (5); NaN where no commitment gives `power`."""
        shares, miss = self._best(power, head, "power", "flow", sign=-1)
        return {name: np.where(miss > SLACK, np.nan, share) for name, share in shares.items()}

    def largest_flow(self, head: Array) -> Array:
        """The flow with every unit at its upper limit."""
        return sum(self._best(self.flow_span[1], head, "flow", "power", sign=1)[0].values(), np.zeros(()))

    def _choices(self, head: Array) -> Iterator[list[_Stretch | None]]:
        """For each unit, a stretch or None for off. Identical units are not permuted."""
        groups = []
        for unit in self.units.values():
            states = [*(_stretch(unit, knots, head) for knots in unit.stretches()), None]
            groups.append(list(combinations_with_replacement(states, unit.count)))
        for choice in product(*groups):
            yield [state for group in choice for state in group]

    def _best(
        self, target: Quantity, head: Quantity, given: str, judged: str, sign: int
    ) -> tuple[dict[str, Array], Array]:
        target, head = np.broadcast_arrays(np.asarray(target, float), np.nan_to_num(head))
        shape, target, head = target.shape, target.ravel(), head.ravel()
        names = list(self.each_unit)
        shares = np.zeros((len(names), target.size))
        best_miss = np.where(target > SLACK, np.inf, 0.0)
        best_score = np.where(target > SLACK, -np.inf, 0.0)
        for choice in self._choices(head):
            running = [i for i, state in enumerate(choice) if state is not None]
            stretches = [state for state in choice if state is not None]
            if not running:
                continue
            least, most = (sum(getattr(s, given)[end] for s in stretches) for end in (0, -1))
            miss = np.maximum(np.maximum(least - target, target - most) - SLACK, 0)
            usable = np.logical_and.reduce([stretch.usable for stretch in stretches])
            at = np.flatnonzero(usable & (miss <= best_miss) & (target > SLACK))
            loads = _load_steepest_first(stretches, given, (target - least)[at], at)
            score = sign * loads[judged].sum(axis=0)
            better = (miss[at] < best_miss[at]) | (score > best_score[at] + 1e-10)
            at = at[better]
            best_miss[at], best_score[at] = miss[at], score[better]
            shares[:, at] = 0
            shares[np.ix_(running, at)] = loads["flow"][:, better]
        return dict(zip(names, shares.reshape(len(names), *shape), strict=True)), best_miss.reshape(shape)


def _load_steepest_first(stretches: list[_Stretch], given: str, extra: Array, at: Array) -> dict[str, Array]:
    """Each unit's flow and power once `extra` of the `given` quantity is added to their least loads."""
    knots = {key: [getattr(stretch, key)[:, at] for stretch in stretches] for key in ("flow", "power")}
    widths = {key: np.concatenate([np.diff(k, axis=0) for k in values]) for key, values in knots.items()}
    order = np.argsort(-widths["power"] / np.maximum(widths["flow"], 1e-12), axis=0, kind="stable")
    ordered = np.take_along_axis(widths[given], order, axis=0)
    filled = np.empty_like(ordered)
    share = np.clip((extra - (ordered.cumsum(axis=0) - ordered)) / np.maximum(ordered, 1e-12), 0, 1)
    np.put_along_axis(filled, order, share, axis=0)
    firsts = np.cumsum([0, *(len(stretch.flow) - 1 for stretch in stretches[:-1])])
    return {
        key: np.array([k[0] for k in knots[key]]) + np.add.reduceat(filled * widths[key], firsts, axis=0)
        for key in knots
    }
