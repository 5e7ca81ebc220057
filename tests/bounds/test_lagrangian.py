"""Rivers with units and charts, and the bound by each period's hull."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

import hydromodels as hm
from hydromodels.bounds.hull_proof import HullProof
from hydromodels.bounds.overestimators import Ceilings
from hydromodels.case.operating_units import Station
from hydromodels.engine.session import Session
from hydromodels.formulations import BASE
from hydromodels.methods.solving import prepare
from hydromodels.solvers.clock import Clock
from tests.components.test_units import house
from tests.producers import producer
from tests.small_rivers import small_river
from tests.support import flows, seeds, shared_case, station


def random_machine(seed):
    """Unlike units on penstocks, of every kind of law, as a plant or as a pump."""
    rng = np.random.default_rng(seed)

    def unit():
        q = np.cumsum(rng.uniform(3, 18, 4))
        charts = [
            (head, np.transpose([q * rng.uniform(0.9, 1.1), rng.uniform(0.8, 0.95, 4)])) for head in (75, 97, 120)
        ]
        law = [
            {"efficiency_curves": [{"head": h, "points": points.tolist()} for h, points in charts]},
            {
                "curves": [
                    {"head": h, "points": [[f, 0.009 * h * f + e] for f, e in points.tolist()]} for h, points in charts
                ]
            },
            {"production": {"kind": "efficiency", "efficiency": 0.9}, "flow_max": q[-1]},
        ][rng.integers(3)]
        generator = {"generator_efficiency": [[10, 0.93], [25, 0.97], [50, 0.98]]} if rng.random() < 0.5 else {}
        return law | generator | {"count": int(rng.integers(1, 3)), "penstock": str(rng.choice(["a", "b"]))}

    machine = house({name: unit() for name in "AB"}, head_loss=rng.uniform(0, 1e-4))
    machine["penstocks"] = {u["penstock"]: rng.uniform(0, 4e-4) for u in machine["production"]["units"].values()}
    machine |= {"upstream": "lake", "tailwater": [[0, 10], [60, 11.5], [200, 12]]}
    lake = {"level": [[0, 95], [8, 112], [20, 120]], "volume_min": 0, "volume_max": 20}
    case = hm.load(station([1], reservoir=lake, plant=machine, pumps={"lift": machine | {"plant": "mill"}}))
    return case, case.plants["mill"] if rng.random() < 0.7 else case.pumps["lift"], rng


@pytest.mark.filterwarnings("ignore::hydromodels.CaseWarning")
@settings(max_examples=25)
@given(seeds)
def test_no_true_operating_point_beats_the_ceiling_and_the_best_comes_close(seed):
    case, machine, rng = random_machine(seed)
    modes, units = Station(case, machine), list(machine.units.values())
    ceilings = Ceilings(modes)
    (table,) = ceilings.tables(by_group=False)
    level, draws = rng.uniform(95, 120), 20_000
    ends = rng.random((len(units), draws)) < 0.3
    q = np.array(
        [
            np.where(end, rng.choice([*u.law.knots, *u.flow_span], draws), rng.uniform(*u.flow_span, draws))
            for u, end in zip(units, ends, strict=True)
        ]
    )
    q *= rng.random(q.shape) < 0.7
    tail = np.interp(q.sum(axis=0), [0, 60, 200], [10, 11.5, 12]) if machine.generates else 12
    heads = machine.unit_heads(machine.net_head(level - tail, q.sum(axis=0)), dict(zip(machine.units, q, strict=True)))
    ranges = [u.law.flow_range(h) for u, h in zip(units, heads.values(), strict=True)]
    legal = np.all([(f == 0) | ((a <= f) & (f <= b)) for f, (a, b) in zip(q, ranges, strict=True)], axis=0) & q.any(
        axis=0
    )
    gains = modes.sign * sum(u.law.power(f, h, 9.81) for u, f, h in zip(units, q, heads.values(), strict=True))
    head = level - 10 if machine.generates else 12 - level
    cell = np.searchsorted(ceilings.heads, head) - 1
    share = (head - ceilings.heads[cell]) / np.diff(ceilings.heads)[0]
    ceiling = (1 - share) * table.gains[:, cell] + share * table.gains[:, cell + 1]
    for water in modes.sign * np.array([0, 0.6, 0.8, 0.9, 1.1, 1.5]):
        true, allowed = (gains - water * q.sum(axis=0))[legal].max(), (ceiling - water * ceilings.flows).max()
        assert true <= allowed <= max(true, 0) + 0.1 * np.abs(gains).max()


def hull_bound(case, multiplied):
    base = Session.of(prepare(case, "auto", (), {}), BASE)
    proof = HullProof(base, base.baseline, multiplied, thorough=False, target=0)
    proof.stages = [multiplied]
    proof.work(proof.at_water_values({}), -np.inf, Clock())
    return proof.value


@pytest.mark.filterwarnings("ignore::hydromodels.CaseWarning")
@settings(max_examples=20)
@given(seeds)
def test_no_schedule_beats_the_hull(seed):
    case = small_river(seed)[0]
    found = hm.solve(case, bound=False)
    if found.profit is not None and not found.violations:
        assert min(hull_bound(case, False), hull_bound(case, True)) >= found.profit - 1e-6 * abs(found.profit) - 1e-4


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_brute_force_lies_between_the_profit_and_the_hull(seed):
    data = producer(seed, plants=1, periods=2, step=24)
    case, total = hm.load(data), 2 * data["reservoirs"]["R0"]["inflow"]
    first = np.linspace(0, total, 201)
    replays = (hm.replay(case, {"plants": {"period": [0, 1], "plant": "P0", "flow": [q, total - q]}}) for q in first)
    best = max(result.profit for result in replays if not result.violations)
    assert best * (1 - 1e-7) <= hm.solve(case, bound=False).profit <= best * 1.0005
    assert best <= hull_bound(case, True) <= 1.02 * best


@pytest.mark.parametrize(
    ("name", "best"),
    [("producer-day", 544_937.31), ("producer-day-quarter-hours", 429_408.33), ("producer-week", 2_339_496.98)],
)
def test_a_producers_river_is_solved_and_proven(name, best):
    result = hm.solve(shared_case(name))
    assert (result.violations, result.status) == ([], "locally_optimal")
    assert best * (1 - 5e-5) <= result.profit <= result.bound <= 1.003 * best


@pytest.fixture(scope="module")
def solved():
    return hm.solve(producer(0, plants=3, periods=24))


def test_it_repeats_and_beats_the_other_methods(solved):
    again = hm.solve(solved.case)
    assert (again.profit, again.bound, flows(again, "P1")) == (solved.profit, solved.bound, flows(solved, "P1"))
    assert hm.solve(solved.case, "iterative").profit <= solved.profit <= solved.bound <= 1.01 * solved.profit


def test_the_result_still_offers_the_exact_model(solved):
    assert pyo.value(solved.model.profit) == pytest.approx(solved.profit)
    assert hm.result_of(solved.model).profit == pytest.approx(solved.profit)
    assert solved.reservoirs["water_value"].min() > 0


def test_an_extension_on_a_unit_holds_in_the_search_and_the_bound(solved):
    def rest(model, _):
        model.rest = pyo.Constraint(expr=sum(model.plant["P0"].unit["G1"].on.values()) <= 2)
        model.line = pyo.Constraint(
            model.periods, rule=lambda m, t: m.net_power[t] <= 0.8 * solved.market["net_power"].max()
        )

    result = hm.solve(solved.case, extend=[rest])
    assert (result.violations, result.units.query("plant == 'P0' and unit == 'G1'")["on"].sum() <= 2) == ([], True)
    assert result.profit <= result.bound < min(solved.profit, 1.015 * result.profit)


def test_the_gap_is_also_given_in_money_and_against_the_energy():
    case = producer(3, plants=1, periods=24)
    case["reservoirs"]["R0"] |= {"volume_final": None, "water_value": 3000}
    result = hm.solve(case)
    worth = result.market["price"] @ result.market["net_power"]
    assert (result.gap_money, result.gap_of_energy) == pytest.approx(
        (result.bound - result.profit, result.gap_money / worth)
    )
    assert "of the energy's worth" in str(result)
    assert "12.000%" in str(replace(result, gap=1e-6, gap_of_energy=0.12))  # a lake whose water dwarfs the sales


@pytest.mark.parametrize("method", ["milp", "iterative"])
def test_a_linear_model_has_each_points_own_loss(method):
    # One unit at 50 m³/s loses 5 m and gives 47.5 MW; two lose 20 m and give 80 MW. So 100 of water makes 95 MWh apart.
    unit = {"count": 2, "curves": [{"head": h, "points": [[49.99, 0.4999 * h], [50, 0.5 * h]]} for h in (50, 100)]}
    result = hm.solve(station([10, 9], 100, plant=house({"G": unit}, head=100, head_loss=2e-3)), method)
    assert (flows(result), result.objective) == (pytest.approx([50, 50]), pytest.approx(19 * 47.5))


@pytest.mark.filterwarnings("ignore::hydromodels.CaseWarning")
def test_a_river_whose_optimum_presolve_cuts_off_keeps_a_true_bound():
    case = small_river(4019)[0]
    assert hm.solve(case).bound >= hm.solve(case, "iterative").profit > 80_000
