"""Power from flow and head."""

import inspect
from functools import cache
from itertools import pairwise
from typing import ClassVar, Literal

from pydantic import ConfigDict, Field, field_validator

from hydromodels.arrays import Quantity, Span
from hydromodels.errors import HydroError
from hydromodels.physics.curves import Points, Table, interpolate
from hydromodels.physics.data import Data, Fraction, Number, Positive, Variant


def head_lost(head_loss: float, flow: Quantity) -> Quantity:
    """β·q² [m]: Sampaio et al., equation (3)."""
    return head_loss * flow**2 if head_loss else 0.0


def hydraulic_power(flow: Quantity, head: Quantity, gravity: float) -> Quantity:
    """g·ρ·q·h, in MW."""
    return gravity / 1000 * flow * head


@cache
def _takes_volume(kind: type["Production"]) -> bool:
    return "volume" in inspect.signature(kind.power).parameters


class Production(Variant):
    """A plant's power as a function of its flow and net head.

    Subclass it with a new default for `kind` and a `power` method, and case files can name that kind.
    """

    family: ClassVar[dict[str, type[Variant]]] = {}

    def power(self, flow: Quantity, head: Quantity, gravity: float) -> Quantity:
        """MW at `flow` [m³/s] and net `head` [m], in plain arithmetic. It counts only while the plant runs."""
        raise NotImplementedError(f"{type(self).__name__} must define power(self, flow, head, gravity)")

    @classmethod
    def stand_in(cls) -> type["Production"]:
        return _Stored

    def power_at(self, flow: Quantity, head: Quantity, gravity: float, volume: Quantity = None) -> Quantity:
        """`power`, which is given the upstream `volume` [hm³] if it has an argument of that name."""
        if self.needs_volume:
            return self.power(flow, head, gravity, volume=volume)  # type: ignore[call-arg]
        return self.power(flow, head, gravity)

    @property
    def needs_volume(self) -> bool:
        return _takes_volume(type(self))

    @property
    def needs_head(self) -> bool:
        return True

    @property
    def proportional(self) -> bool:
        """Whether power is proportional to flow at a given net head."""
        return False

    @property
    def is_built_in(self) -> bool:
        """Whether the law is one of the package's own: zero at no flow, and straight between its knots."""
        return type(self).power.__module__.startswith(__package__)

    @property
    def knots(self) -> list[float]:
        """Flows at which the curve bends."""
        return []

    @property
    def head_knots(self) -> list[float]:
        """Heads at which the curve bends."""
        return []

    @property
    def flow_span(self) -> Span:
        """The least and greatest flow of a running plant, over all heads."""
        return 0.0, float("inf")

    def flow_range(self, head: Quantity, within: Span | None = None) -> tuple[Quantity, Quantity]:
        """The least and greatest flow of a running plant at this net head."""
        return self.flow_span


class _Stored(Production):
    """The production of a saved result whose class is not defined here."""

    model_config = ConfigDict(extra="allow")

    def power(self, flow: Quantity, head: Quantity, gravity: float) -> Quantity:
        raise HydroError(f"the production kind {self.kind!r} is not defined here: import its class first")

    @property
    def is_built_in(self) -> bool:
        return False


class Efficiency(Production):
    """p = g·η·q·h: Sampaio et al., equation (2)."""

    kind: Literal["efficiency"] = "efficiency"
    efficiency: Fraction

    @property
    def proportional(self) -> bool:
        return True

    def power(self, flow: Quantity, head: Quantity, gravity: float) -> Quantity:
        return hydraulic_power(flow, head, self.efficiency * gravity)


class Linear(Production):
    """p = q·(η⁰ + α·h): Mariano et al. (head-sensitive), equation (17)."""

    kind: Literal["linear"] = "linear"
    mw_per_flow: Number
    mw_per_flow_per_metre: Number = 0

    @property
    def needs_head(self) -> bool:
        return self.mw_per_flow_per_metre != 0

    @property
    def proportional(self) -> bool:
        return True

    def power(self, flow: Quantity, head: Quantity, gravity: float) -> Quantity:
        return flow * (self.mw_per_flow + (self.mw_per_flow_per_metre * head if self.needs_head else 0))


class _Pumping(Production):
    """p = g·q·h / η, consumed: Sampaio et al., equation (4). No plant can name it as its kind."""

    efficiency: Fraction

    @property
    def proportional(self) -> bool:
        return True

    def power(self, flow: Quantity, head: Quantity, gravity: float) -> Quantity:
        return hydraulic_power(flow, head, gravity / self.efficiency)


@cache
def pumping(efficiency: float) -> Production:
    return _Pumping(kind="pumping", efficiency=efficiency)


class HeadCurve(Data):
    """Power against flow at one net head."""

    head: Positive
    points: Points
    """[m³/s, MW], from the least flow of the running machine to the greatest."""

    @field_validator("points")
    @classmethod
    def _is_a_power_curve(cls, points: Table) -> Table:
        if len(points) < 2 or points[0][0] < 0 or min(points.ys) < 0:
            raise ValueError("needs two or more [flow, power] points, none negative")
        if points[0][0] == 0 and points[0][1] != 0:
            raise ValueError(f"no flow gives no power, not {points[0][1]:g} MW")
        return points


class Curves(Production):
    """p = Φ(q, h), by straight lines in flow and between heads: García-González et al., (1) and (19)."""

    kind: Literal["curves"] = "curves"
    curves: tuple[HeadCurve, ...] = Field(min_length=1, max_length=50)

    @field_validator("curves")
    @classmethod
    def _by_rising_head(cls, curves: tuple[HeadCurve, ...]) -> tuple[HeadCurve, ...]:
        ordered = sorted(curves, key=lambda curve: curve.head)
        for lower, upper in pairwise(ordered):
            if lower.head == upper.head:
                raise ValueError(f"two curves have the head {lower.head:g}")
        return tuple(ordered)

    @property
    def needs_head(self) -> bool:
        return len(self.curves) > 1

    @property
    def knots(self) -> list[float]:
        return sorted({flow for curve in self.curves for flow, _ in curve.points})

    @property
    def head_knots(self) -> list[float]:
        return [curve.head for curve in self.curves]

    @property
    def flow_span(self) -> Span:
        return self.knots[0], self.knots[-1]

    def power_at_each_head(self, flow: Quantity) -> list[Quantity]:
        least = self.flow_span[0]
        tables = [Table(curve.points) for curve in self.curves]
        if least > 0:  # a line from the origin prices the flows that a relaxed model leaves below the minimum
            tables = [Table(((0, 0), (least, t(least)), *(p for p in t if p[0] > least))) for t in tables]
        else:
            tables = [Table(((0, 0), *(p for p in table if p[0] > 0))) for table in tables]
        return [table(flow) for table in tables]

    def between_heads(self, values: list[Quantity], head: Quantity, within: Span | None = None) -> Quantity:
        """Interpolate one value per curve."""
        return interpolate(self.head_knots, values, head, within) if self.needs_head else values[0]

    def power(self, flow: Quantity, head: Quantity, gravity: float) -> Quantity:
        return self.between_heads(self.power_at_each_head(flow), head)

    def flow_range(self, head: Quantity, within: Span | None = None) -> tuple[Quantity, Quantity]:
        def end(index: int) -> Quantity:
            table = Table((curve.head, curve.points[index][0]) for curve in self.curves)
            return table[0][1] if len(set(table.ys)) == 1 else table.held_at_ends()(head, within)

        return end(0), end(-1)
