"""A new production function: a turbine whose efficiency falls on either side of its best flow."""

from typing import Literal

import hydromodels as hm


class Hill(hm.Production):
    kind: Literal["hill"] = "hill"
    best_efficiency: float
    best_flow: float
    falloff: float

    def power(self, flow, head, gravity):
        efficiency = self.best_efficiency * (1 - self.falloff * (flow / self.best_flow - 1) ** 2)
        return gravity / 1000 * efficiency * flow * head


hill = {"kind": "hill", "best_efficiency": 0.93, "best_flow": 260, "falloff": 0.2}
case = hm.load("starter", changes={"plants.beta.production": hill})
comparison = hm.compare(case, ["lp", "milp", "auto"])

assert comparison.table["runnable_profit"].idxmax() == 2
print(comparison)
