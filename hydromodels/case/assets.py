"""Reservoirs, plants and pumps, as a case describes them."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import ConfigDict, PlainValidator, TypeAdapter, field_validator

from hydromodels.arrays import Quantity
from hydromodels.case.horizon import one_or_many
from hydromodels.case.series.field import ZERO, Amounts, Series
from hydromodels.physics.curves import ConcavePoints, Pairs, Polynomial, RisingPoints, Table
from hydromodels.physics.data import Count, Data, Fraction, Name, NonNegative, Number, Positive
from hydromodels.physics.flow_limits import FlowLimit
from hydromodels.physics.powerhouse import Unit, Units
from hydromodels.physics.production import Production, head_lost, pumping

_FINITE = ConfigDict(allow_inf_nan=False)
_NUMBER = TypeAdapter(Number, config=_FINITE)
_RISING: TypeAdapter[Any] = TypeAdapter(RisingPoints, config=_FINITE)
_CONCAVE: TypeAdapter[Any] = TypeAdapter(ConcavePoints, config=_FINITE)


def _level_table(given: Any) -> Table:
    return Table([(0.0, _NUMBER.validate_python(given))]) if isinstance(given, Real) else _RISING.validate_python(given)


def _level(given: Any) -> Table | Polynomial:
    return Polynomial.model_validate(given) if isinstance(given, Mapping | Polynomial) else _level_table(given)


def _water_value(given: Any) -> Table:
    if isinstance(given, Real):
        return Table([(0.0, 0.0), (1.0, _NUMBER.validate_python(given))])
    if len(table := _CONCAVE.validate_python(given)) < 2:
        raise ValueError("needs two or more [hm³, money] points")
    return table


if TYPE_CHECKING:
    History = float | tuple[float, ...]
    AnyProduction = Production
    AnyFlowLimit = FlowLimit
    Level = Table | Polynomial
    Tailwater = Table
    WaterValue = Table
else:
    History = one_or_many(NonNegative)
    AnyProduction = Production.field_type()
    AnyFlowLimit = FlowLimit.field_type()
    Level = Annotated[Any, PlainValidator(_level, json_schema_input_type=float | Pairs | Polynomial)]
    Tailwater = Annotated[Any, PlainValidator(_level_table, json_schema_input_type=float | Pairs)]
    WaterValue = Annotated[Any, PlainValidator(_water_value, json_schema_input_type=float | Pairs)]


class Reservoir(Data):
    """A store of water; with equal volume limits, a junction or an intake."""

    volume_min: Amounts
    """hm³"""
    volume_max: Amounts
    """hm³"""
    volume_initial: NonNegative
    """hm³"""
    volume_final: NonNegative | None = None
    """hm³, to be met exactly."""
    volume_target: NonNegative | None = None
    """hm³, to be met at the end unless paying target_penalty is cheaper."""
    target_penalty: NonNegative | None = None
    """Money per hm³ above or below volume_target."""
    water_value: WaterValue | None = None
    """Money per hm³ left at the end, or a concave table of [hm³, money]."""
    inflow: Series = ZERO
    """m³/s; negative for withdrawals."""
    level: Level | None = None
    """m: a number, a table of [hm³, m], or a polynomial in hm³."""
    spill_to: Name | None = None
    spill_delay_hours: NonNegative = 0
    spill_before: History | None = None
    """m³/s before the horizon: a number, or past periods with the latest last."""
    spill_max: Amounts | None = None
    """m³/s"""
    spill_cost: Series = ZERO
    """Money per hm³."""
    release_min: Series | None = None
    """m³/s of turbine flow + spill - pumped inflow."""
    release_max: Series | None = None
    """m³/s of turbine flow + spill - pumped inflow."""


class Commitment(Data):
    """On/off rules."""

    flow_min: Amounts = ZERO
    """m³/s when on."""
    power_min: Amounts = ZERO
    """MW when on."""
    start_cost: Amounts = ZERO
    stop_cost: Amounts = ZERO
    on_before: bool = False
    hours_before: NonNegative | None = None
    """How long the state before the horizon has lasted. Default: long enough to change at once."""
    min_up_hours: NonNegative = 0
    min_down_hours: NonNegative = 0
    starts_per_day: Count | None = None
    starts_before: Count = 0
    """Starts already made on the horizon's first day."""
    full_flow: bool = False
    """Off, or at the largest flow allowed."""
    forbidden_zones: Pairs = ()
    """[from, to] m³/s, between which the machine may not run."""

    @field_validator("forbidden_zones")
    @classmethod
    def _are_apart(cls, zones: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        edges = [0.0, *(edge for zone in sorted(zones) for edge in zone)]
        if edges != sorted(edges) or any(low >= high for low, high in zones):
            raise ValueError("each zone is [from, to] with 0 ≤ from < to, and zones may not overlap")
        return tuple(sorted(zones))


class Machine(Data):
    """What plants and pumps have in common."""

    generates: ClassVar[bool]

    upstream: Name
    downstream: Name | None = None
    delay_hours: NonNegative = 0
    flow_before: History | None = None
    """m³/s before the horizon: a number, or past periods with the latest last."""
    flow_min: Amounts = ZERO
    """m³/s in every period; see commitment.flow_min for a minimum only when on."""
    flow_max: Amounts
    """m³/s"""
    flow_ramp: Amounts | None = None
    """m³/s per hour, up or down."""
    power_max: Amounts | None = None
    """MW"""
    head: Positive | None = None
    """A constant gross head, m."""
    tailwater: Tailwater | None = None
    """m: a level, or a table of [m³/s, m]."""
    head_loss: NonNegative = 0
    """m per (m³/s)²."""
    flow_limit: AnyFlowLimit | None = None
    commitment: Commitment | None = None

    @property
    def last_flow(self) -> float | None:
        """The flow just before the horizon, if known."""
        before = self.flow_before
        return (before[-1] if before else None) if isinstance(before, tuple) else before

    @property
    def law(self) -> Production:
        """Power against flow and net head."""
        raise NotImplementedError

    @property
    def units(self) -> dict[str, Unit]:
        return self.law.each_unit if isinstance(self.law, Units) else {}

    @property
    def flow_ceiling(self) -> float:
        """The largest flow in any period and at any head."""
        return min(max(self.flow_max), self.law.flow_span[1])

    def net_head(self, gross_head: Quantity, flow: Quantity) -> Quantity:
        """What a turbine gets, or what a pump must overcome."""
        lost = head_lost(self.head_loss, flow)
        return gross_head - lost if self.generates else gross_head + lost

    def power(self, flow: Quantity, gross_head: Quantity, gravity: float, volume: Quantity = None) -> Quantity:
        return self.law.power_at(flow, self.net_head(gross_head, flow), gravity, volume)


class Plant(Machine):
    """Turns water from `upstream` into power."""

    generates = True

    production: AnyProduction

    @property
    def law(self) -> Production:
        return self.production


class Pump(Machine):
    """Lifts water from `downstream` to `upstream`."""

    generates = False

    efficiency: Fraction
    plant: Name | None = None
    """The plant that is the same machine, and so never runs at the same time."""

    @property
    def law(self) -> Production:
        return pumping(self.efficiency)
