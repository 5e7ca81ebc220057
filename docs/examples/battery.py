"""A new kind of asset: a battery that shares the river's grid connection."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import hydromodels as hm


class Battery(hm.Component):
    section = "batteries"
    decisions = ("charge", "discharge")

    power: float  # MW, either way
    energy: float  # MWh
    efficiency: float  # of charging
    initial: float = 0  # MWh
    wear: float = 0  # money per MWh discharged
    connection: hm.Series  # MW that the river and the battery may export together

    def build(self, block, river):
        periods, hours = river.periods, river.steps
        block.charge = pyo.Var(periods, bounds=(0, self.power))
        block.discharge = pyo.Var(periods, bounds=(0, self.power))
        block.stored = pyo.Var(periods, bounds=(0, self.energy))

        @block.Constraint(periods)
        def balance(b, t):
            before = b.stored[t - 1] if t else self.initial
            return b.stored[t] == before + hours[t] * (self.efficiency * b.charge[t] - b.discharge[t])

        @block.Constraint(periods)
        def connection(b, t):
            return river.net_power[t] <= self.connection[t]

        wear = self.wear * sum(hours[t] * block.discharge[t] for t in periods)
        return hm.Ports(generation=block.discharge, consumption=block.charge, money={"battery_wear": -wear})

    def replay(self, decided, river):
        wear = self.wear * decided["discharge"] @ river.steps
        return hm.Ports(generation=decided["discharge"], consumption=decided["charge"], money={"battery_wear": -wear})

    def columns(self, decided, river):
        gained = river.steps * (self.efficiency * decided["charge"] - decided["discharge"])
        return {"stored": self.initial + np.cumsum(gained)}

    def limits(self, decided, river):
        stored = self.columns(decided, river)["stored"]
        return {
            "power": np.max([np.maximum(mw - self.power, -mw) for mw in decided.values()], axis=0),
            "energy": np.maximum(stored - self.energy, -stored),
            "connection": river.net_power - self.connection.array,
        }

    def state_at(self, decided, river, period):
        return {"initial": self.columns(decided, river)["stored"][period - 1]}


if __name__ == "__main__":
    result = hm.solve(Path(__file__).with_name("battery.toml"))
    print(result, result.batteries, sep="\n")
