"""How power is sold, and what water left at the end is worth."""

from math import inf
from typing import Literal, Self

from pydantic import Field, model_validator

from hydromodels.arrays import Quantity
from hydromodels.case.series.field import ZERO, Amounts, Series
from hydromodels.physics.curves import RisingPoints, Table
from hydromodels.physics.data import Data, Name, Named, NonNegative, Number, Positive
from hydromodels.physics.tariffs import Piece, contract_bands, supply_lines, supply_steps


class Supply(Data):
    """What the rest of the system offers, as [MW, price] points with the MW counted cumulatively."""

    kind: Literal["steps", "linear"]
    curve: RisingPoints | None = None
    """One curve for the whole horizon."""
    curves: tuple[RisingPoints, ...] | None = None
    """One curve per period."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.curve is None) == (self.curves is None):
            raise ValueError("give either curve or curves")
        return self


class Market(Data):
    """Either `price`, perhaps with `price_slope`, or `system_demand` with `supply`."""

    price: Series | None = None
    """Money per MWh."""
    price_slope: Amounts = ZERO
    """The fall in price per MW of own net power."""
    system_demand: Series | None = None
    """MW"""
    supply: Supply | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = self.price is not None, self.system_demand is not None, self.supply is not None
        if given not in ((True, False, False), (False, True, True)) or (self.supply and any(self.price_slope)):
            raise ValueError("give either price (and perhaps price_slope), or both system_demand and supply")
        return self

    @property
    def responds(self) -> bool:
        """Whether own power moves the price."""
        return self.supply is not None or any(self.price_slope)

    @property
    def stepped(self) -> bool:
        return self.supply is not None and self.supply.kind == "steps"

    def pieces(self, t: int) -> list[Piece]:
        """Price against own net power in period t: Sampaio et al., Model 3."""
        if self.price is not None:
            return [Piece(-inf, inf, self.price[t], self.price_slope[t])]
        assert self.supply is not None and self.system_demand is not None
        curve = Table(self.supply.curves[t] if self.supply.curves else self.supply.curve or ())
        return (supply_steps if self.stepped else supply_lines)(curve, self.system_demand[t])


class Contract(Data):
    """A bilateral contract whose tariff depends on the size of the deviation."""

    power: Amounts
    """MW contracted."""
    nominal_power: Positive
    """MW, of which alpha and beta are shares."""
    alpha: NonNegative = Field(le=1)
    beta: NonNegative = Field(le=1)
    tariff_1: Series
    tariff_2: Series
    tariff_3: Series
    tariff_periods: tuple[Name, ...] | None = None
    """A label per period, such as "peak", by which results add up energy. Default: periods with equal tariffs."""
    buy_to_cover: bool = False
    """Whether power bought on the market may be delivered."""

    def bands(self, t: int | None = None) -> list[Piece]:
        """The bands of period t, or of all periods with arrays for rates."""
        tariffs = [x.array if t is None else x[t] for x in (self.tariff_1, self.tariff_2, self.tariff_3)]
        return contract_bands(self.nominal_power, self.alpha, self.beta, tariffs)


class Demand(Data):
    """A schedule of net power to follow."""

    power: Series
    """MW"""
    penalty: Amounts
    """Money per MWh of deviation either way."""


class Cut(Data):
    """The water left is worth at most constant + Σ slope · volume."""

    constant: Number = 0
    slopes: Named[Number]
    """Money per hm³, by reservoir."""

    def value(self, water_left: dict[str, Quantity]) -> Quantity:
        return self.constant + sum(slope * water_left[name] for name, slope in self.slopes.items())
