"""The hull bound, in sweeps over the horizon for as long as they pay."""

from collections.abc import Mapping

import numpy as np

from hydromodels.arrays import Array
from hydromodels.bounds.lagrangian import HullBound
from hydromodels.bounds.pricing import Pricer
from hydromodels.engine.run import relative_gap
from hydromodels.engine.session import Session
from hydromodels.engine.sites import sites_of
from hydromodels.solvers.clock import Clock

CLOSE_ENOUGH = 2.5e-3
_WORTH_A_SWEEP = 0.08  # the share of the gap that the last one must have closed
_MOST_SWEEPS = 6
_WIDE = 8e-3  # a gap
_SMALL, _MOST_TO_MULTIPLY = 200, 2500  # machines times periods, unless the user gives it time


class HullProof:
    """It reads no Pyomo values once it is made. `baseline` is what the base's objective leaves out."""

    def __init__(self, base: Session, baseline: float, smooth: bool, thorough: bool, target: float) -> None:
        self.problem, self.sites, self.periods = base.problem, sites_of(base), base.column_periods()
        self.baseline, self.target, self.thorough = baseline, target, thorough
        size = len(self.sites) * base.case.horizon.periods
        # Charts keep machines at a few flows, where a hull is tight. Smooth laws need the multiplied balances.
        self.stages = [True] if smooth and size <= _MOST_TO_MULTIPLY else [False, True]
        self.worth_multiplying = (
            target if thorough or size <= _SMALL else _WIDE if size <= _MOST_TO_MULTIPLY else np.inf
        )
        self.height = len(base.problem.row_lower)
        row = {id(constraint): number for number, constraint in enumerate(base.reading.constraints)}
        lakes = base.river.reservoir.items()
        self.balances = {name: [row[id(entry)] for entry in lake.water_balance.values()] for name, lake in lakes}
        self.value = np.inf

    def at_water_values(self, water_values: Mapping[str, Array]) -> Array:
        """Duals of the base, where no others are known."""
        duals = np.zeros(self.height)
        for name, values in water_values.items():
            duals[self.balances[name]] = np.nan_to_num(values)
        return duals

    def work(self, duals: Array, profit: float, clock: Clock) -> None:
        """`profit` is about what the best schedule earns. Sweeps after the first also need the clock's patience."""
        pricers = [Pricer(site) for site in self.sites]
        for multiplied in self.stages:
            bound = HullBound(self.problem, pricers, self.periods, multiplied)
            self.value = min(self.value, bound.value + self.baseline)
            bound.start_from(duals)
            for sweep in range(_MOST_SWEEPS if self.thorough or multiplied else 2):
                before = bound.value + self.baseline
                self.value = min(self.value, before)
                if not clock.left or (
                    sweep and (not clock.patience_left or relative_gap(self.value, profit) <= self.target)
                ):
                    return
                bound.sweep(clock)
                after = bound.value + self.baseline
                self.value = min(self.value, after)
                if bound.window >= bound.length or before - after < _WORTH_A_SWEEP * (before - profit):
                    break
            if not clock.patience_left or relative_gap(self.value, profit) <= self.worth_multiplying:
                return
