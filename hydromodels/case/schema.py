"""The whole case."""

from typing import Any, Literal, NamedTuple

from pydantic import Field

from hydromodels.case.assets import Machine, Plant, Pump, Reservoir
from hydromodels.case.grid import Grid
from hydromodels.case.horizon import Horizon
from hydromodels.case.selling import Contract, Cut, Demand, Market
from hydromodels.physics.data import Data, Named, Positive

FORMAT = 1
PROFIT_ITEMS = (
    "sales",
    "purchases",
    "start_costs",
    "stop_costs",
    "spill_costs",
    "contract",
    "demand_penalty",
    "target_penalty",
    "water_value",
)


class Key(NamedTuple):
    """An asset. A reservoir, a plant and a pump may share a name."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind}s.{self.name}"


class Case(Data):
    """A river, its horizon and the terms on which it sells. Make one with `hydromodels.load`."""

    format: Literal[1] = 1
    name: str = ""
    description: str = ""
    gravity: Positive = 9.81
    """m/s²"""
    head_at: Literal["mean", "end"] = "mean"
    """Take levels at the period's mean volume, or at its end volume."""
    horizon: Horizon
    reservoirs: Named[Reservoir] = Field(min_length=1)
    plants: Named[Plant] = Field(default={})
    pumps: Named[Pump] = Field(default={})
    market: Market | None = None
    contract: Contract | None = None
    demand: Demand | None = None
    cuts: tuple[Cut, ...] = ()

    @property
    def grid(self) -> Grid:
        return self.horizon.grid

    @property
    def machines(self) -> dict[Key, Machine]:
        """Plants, then pumps."""
        plants: dict[Key, Machine] = {Key("plant", name): plant for name, plant in self.plants.items()}
        return plants | {Key("pump", name): pump for name, pump in self.pumps.items()}

    def machine(self, key: Key) -> Machine:
        return self.plants[key.name] if key.kind == "plant" else self.pumps[key.name]

    def to_dict(self) -> dict[str, Any]:
        """Plain data with every series written out, which `load` turns back into this case."""
        return self.model_dump(mode="json", exclude_none=True)

    def extent(self) -> str:
        counts = {
            "period": self.horizon.periods,
            "reservoir": len(self.reservoirs),
            "plant": len(self.plants),
            "pump": len(self.pumps),
        }
        return ", ".join(f"{count:,} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count)

    def __repr__(self) -> str:
        return f"<Case {self.name!r}: {self.extent()}>"

    __str__ = __repr__
