"""The ports of a case's components, each asked once and after those that it reads."""

from functools import cached_property

import numpy as np

from hydromodels.arrays import Array
from hydromodels.case.component import Decided, Ports, Reads
from hydromodels.case.keys import Key
from hydromodels.case.schema import Case
from hydromodels.errors import HydroError


class Trading:
    """What components read to price power. Periods run along the last axis."""

    generation: Array
    net_power: Array

    def __init__(self, case: Case, decided: dict[Key, dict[str, Array]]) -> None:
        self.case, self.components, self._decided = case, case.components, decided
        self.steps = np.array(case.grid.steps)
        self._ports: dict[Key, Ports | None] = {}

    def decided(self, key: Key) -> Decided:
        return self._decided.get(key, {})

    def ports(self, *reads: Reads) -> list[Ports]:
        return [self._ports_of(key) for key, component in self.components.items() if component.reads in reads]

    def _ports_of(self, key: Key) -> Ports:
        if key not in self._ports:
            self._ports[key] = None
            self._ports[key] = self.components[key].replay(self.decided(key), self) or Ports()
        if (ports := self._ports[key]) is None:
            raise HydroError(f"{key}: replay reads the total power, of which it is part: check that in limits instead")
        return ports

    @cached_property
    def delivery(self) -> Array:
        return sum((p.delivery for p in self.ports("river", "power") if p.delivery is not None), 0 * self.net_power)


class Sale(Trading):
    """Power alone, without the river that made it."""

    def __init__(self, case: Case, power: Array) -> None:
        super().__init__(case, {})
        self.generation = self.net_power = power

    @property
    def income(self) -> Array:
        amounts = (amount for ports in self.ports("power", "rest") for amount in ports.money.values())
        return sum(amounts, 0 * self.net_power[..., 0])


class Ending(Trading):
    """The water left alone, with none on its way."""

    def __init__(self, case: Case, volume: dict[str, Array]) -> None:
        super().__init__(case, {})
        self.volume = {name: last[..., None] for name, last in volume.items()}
        self.in_transit = {name: 0 * last for name, last in volume.items()}

    @property
    def money(self) -> dict[str, Array]:
        return {item: amount for ports in self.ports("end") for item, amount in ports.money.items()}
