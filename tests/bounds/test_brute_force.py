"""Both bounds against every schedule on a grid, on rivers with tunnels, spillways, reserves and polynomials.

The physics here is written anew, and shares nothing with the package.
"""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

import hydromodels as hm
from tests.bounds.proofs import factorable_bound, lagrangian_bounds
from tests.support import seeds

HM3, FULL, TOP = 0.0036 * 4, 60.0, 3.0  # hm³ per m³/s in a period; m³/s; hm³


def root(function, low, high):
    """Of a falling function."""
    for _ in range(45):
        middle = (low + high) / 2
        low, high = np.where(is_above := function(middle) > 0, middle, low), np.where(is_above, high, middle)
    return (low + high) / 2


class River:
    """A plant below a lake, or at the end of a tunnel from it. Another tunnel may join a side lake to that lake."""

    def __init__(self, seed, feature):
        rng = np.random.default_rng(seed)
        self.feature, self.head_at = feature, str(rng.choice(["start", "mean", "end"]))
        self.prices, self.inflow, self.values = rng.uniform(20, 80, 2), rng.uniform(0, 40), rng.uniform(3e3, 9e3, 2)
        self.first = rng.uniform(1.8, 2.3) if feature == "spillway" else rng.uniform(0.8, 2), rng.uniform(0.5, 2.5)
        self.table = np.array([[0, 50], [1, rng.uniform(53, 57)], [TOP, 60]])
        self.polynomial = [50, rng.uniform(4, 6), -0.9, 0.1]
        self.efficiency = [[rng.uniform(0.45, 0.5), 2e-3], [0.016], [-rng.uniform(1.7e-4, 2e-4)]]
        self.loss, self.friction, self.start_cost = rng.uniform(0, 5e-4), rng.uniform(5e-4, 3e-3), rng.uniform(0, 300)
        self.reserve_price, self.reserve_cap = rng.uniform(5, 30), rng.uniform(2, 12)

    def case(self):
        level = {"polynomial": self.polynomial} if self.feature == "polynomial" else self.table.tolist()
        lake = {"volume_min": 0, "volume_max": TOP, "level": level, "spill_max": 0}
        reservoirs = {
            "lake": lake | {"volume_initial": self.first[0], "water_value": self.values[0], "inflow": self.inflow}
        }
        plant = {"upstream": "lake", "flow_max": FULL, "tailwater": 0, "head_loss": self.loss}
        plant["production"] = {"kind": "polynomial", "efficiency": self.efficiency}
        plant["commitment"] = {"flow_min": FULL / 3, "start_cost": self.start_cost, "on_before": False}
        case = {"head_at": self.head_at, "horizon": {"periods": 2, "step_hours": 4}, "market": {"price": self.prices}}
        if self.feature == "side lake":
            reservoirs["side"] = lake | {"volume_initial": self.first[1], "water_value": self.values[1]}
            case["tunnels"] = {"link": {"between": ["side", "lake"], "loss": self.friction}}
        if self.feature == "junction":
            reservoirs["inlet"] = {"volume_min": 0, "volume_max": 0, "volume_initial": 0, "spill_max": 0}
            case["tunnels"], plant["upstream"] = (
                {"link": {"between": ["lake", "inlet"], "loss": self.friction}},
                "inlet",
            )
        if self.feature == "spillway":
            reservoirs["lake"] |= {"spill_curve": [[58, 0], [60, 80]], "spill_max": 80}
        if self.feature == "reserve":
            self.efficiency[1:] = [[8e-3], [-8e-5]]  # so that the power rises all the way
            case["reserves"] = {
                "up": {"direction": "up", "price": self.reserve_price, "providers": {"mill": self.reserve_cap}}
            }
        return case | {"reservoirs": reservoirs, "plants": {"mill": plant}}

    def level(self, volume):
        if self.feature == "polynomial":
            return np.polynomial.polynomial.polyval(volume, self.polynomial)
        return np.interp(volume, *self.table.T)

    def power(self, flow, gross):
        head, ((constant, by_head), (by_flow,), (by_square,)) = gross - self.loss * flow**2, self.efficiency
        return 9.81e-3 * flow * head * (constant + by_head * head + by_flow * flow + by_square * flow**2)

    def step(self, lake, side, flow):
        after = lake + HM3 * (self.inflow - flow)
        if self.feature == "side lake":
            moved = root(
                lambda q: self.level(side - HM3 * q) - self.level(after + HM3 * q) - self.friction * q * abs(q),
                -200,
                200,
            )
            return after + HM3 * moved, side - HM3 * moved
        if self.feature == "spillway":
            after = after - HM3 * root(lambda q: 40 * np.maximum(self.level(after - HM3 * q) - 58, 0) - q, 0, 200)
        return after, side

    def best(self):
        flows = np.array([*product(np.append(0, np.linspace(FULL / 3, FULL, 121)), repeat=2)]).T
        (lake, side), profit, was_on, legal = self.first, 0.0, False, True
        for price, flow in zip(self.prices, flows, strict=True):
            opening, (lake, side), on = lake, self.step(lake, side, flow), flow > 0
            gross = self.level({"start": opening, "mean": (opening + lake) / 2, "end": lake}[self.head_at])
            power = self.power(flow, gross := gross - (self.feature == "junction") * self.friction * flow**2)
            held = (self.feature == "reserve") * on * np.minimum(self.power(FULL, gross) - power, self.reserve_cap)
            profit += 4 * (price * power + self.reserve_price * held) - self.start_cost * (on > was_on)
            was_on, legal = on, legal & (lake >= 0) & (lake <= TOP)
        return (profit + self.values[0] * lake + (self.feature == "side lake") * self.values[1] * side)[legal].max()


@pytest.mark.filterwarnings("ignore::hydromodels.CaseWarning")
@pytest.mark.parametrize("feature", ["side lake", "junction", "spillway", "reserve", "polynomial"])
@settings(max_examples=4)
@given(seeds)
def test_no_bound_is_below_the_best_schedule_and_the_last_is_near_it(feature, seed):
    river = River(seed, feature)
    case, best = hm.load(river.case()), river.best()
    assert hm.solve(case, bound=False).profit == pytest.approx(best, rel=1e-4)  # so both mean the same river
    assert best <= min(lagrangian_bounds(case, 0.999 * best)) <= 1.01 * best
    assert best <= factorable_bound(case) < np.inf
