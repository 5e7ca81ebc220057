"""Rivers that share nothing."""

import pyomo.environ as pyo
import pytest

import hydromodels as hm
from hydromodels.search import apart
from hydromodels.search.split import separate_rivers
from tests.producers import producer


def renamed(river, prefix):
    def moved(keys):
        return keys | {key: prefix + keys[key] for key in ("upstream", "downstream", "spill_to") if key in keys}

    return {
        part: {prefix + name: moved(keys) for name, keys in river[part].items()} for part in ("reservoirs", "plants")
    }


def side_by_side(*rivers):
    parts = [renamed(river, prefix) for river, prefix in zip(rivers, "abc", strict=False)]
    return rivers[0] | {part: {n: keys for own in parts for n, keys in own[part].items()} for part in parts[0]}


FIRST = producer(0, 2, 12)
SECOND = producer(1, 1, 12) | {"market": FIRST["market"]}
BOTH = side_by_side(FIRST, SECOND)
RESERVE = {"direction": "up", "price": 1}


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({}, 2),
        ({"market": FIRST["market"] | {"price_slope": 0.01}}, 1),
        ({"demand": {"power": 50, "penalty": 100}}, 1),
        ({"bidding": {"imbalance_cost": 5}}, 2),
        ({"bidding": {"imbalance_cost": 5, "cleared": 10}}, 1),
        ({"gates": {"canal": {"upstream": "aR0", "downstream": "bR0"}}}, 1),
        ({"gates": {"bypass": {"upstream": "aR0", "downstream": "aR1"}}}, 2),
        ({"limits": {"line": {"of": ["plants.aP0.power", "plants.bP0.power"], "max": 50}}}, 1),
        ({"limits": {"line": {"of": ["plants.aP0.power", "plants.aP1.power"], "max": 50}}}, 2),
        ({"reserves": {"r": RESERVE | {"providers": {"aP0": 5, "bP0": 5}}}}, 1),
        ({"reserves": {"r": RESERVE | {"providers": {"bP0": 5}}}}, 2),
        ({"cuts": [{"slopes": {"aR0": 1}}, {"slopes": {"bR0": 1}}]}, 1),
        ({"cuts": [{"slopes": {"bR0": 1}}]}, 2),
    ],
)
def test_what_joins_two_rivers(keys, count):
    case = hm.load(BOTH | keys)
    rivers = separate_rivers(case)
    assert len(rivers) == count
    assert sorted(key for river in rivers for key in river.machines) == sorted(case.machines)
    assert sum(len(river.cuts) for river in rivers) == len(case.cuts)
    named = [key for river in rivers for key in river.components if key.name]
    assert sorted(named) == sorted(key for key in case.components if key.name)


@pytest.fixture(scope="module")
def singly():
    return [hm.solve(river) for river in (FIRST, SECOND)]


@pytest.mark.parametrize("processes", [1, 2])
def test_together_they_earn_and_prove_what_they_do_singly(singly, processes, monkeypatch):
    monkeypatch.setattr(apart, "shares_of", lambda sizes, cores: [[0, 1]] if processes == 1 else [[0], [1]])
    result = hm.solve(BOTH)
    assert (result.violations, result.status) == ([], "locally_optimal")
    assert result.profit == pytest.approx(sum(own.profit for own in singly))
    assert result.bound == pytest.approx(sum(own.bound for own in singly), rel=1e-3)
    assert result.history["best"].iloc[-1] == pytest.approx(result.profit)
    assert result.reservoirs["water_value"].notna().all()
    assert pyo.value(result.model.profit) == pytest.approx(result.profit)


def test_the_river_that_has_no_schedule_is_named():
    limits = {"floor": {"of": "plants.bP0.flow", "min": 0.9 * SECOND["plants"]["P0"]["flow_max"]}}
    result = hm.solve(BOTH | {"limits": limits})
    assert (result.status, result.notes[-1]) == ("infeasible", "This concerns the river of bR0.")


def test_processes_get_like_shares_and_small_cases_only_one():
    assert apart.shares_of([3000, 500, 2000, 1400], 2) == [[1, 0], [3, 2]]
    assert apart.shares_of([30, 5, 20], 2) == [[1, 2, 0]]
