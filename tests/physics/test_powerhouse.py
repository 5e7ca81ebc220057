from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

import hydromodels as hm
from tests.support import column, seeds, station


def random_units(seed):
    """Whole-number knots, so that trying every whole flow is exact. The curves need not be concave."""
    rng = np.random.default_rng(seed)
    points = {
        name: np.column_stack([rng.integers(2, 6, 4).cumsum(), rng.uniform(1, 5, 4).cumsum().round(2)]).tolist()
        for name in "AB"
    }
    units = {
        name: {"curves": [{"head": 50, "points": p}], "count": 2 if name == "A" else 1} for name, p in points.items()
    }
    return {"kind": "units", "units": units}, [points["A"], points["A"], points["B"]]


def most_power_by_flow(units):
    options = [
        {0: 0.0} | {q: np.interp(q, *np.transpose(p)) for q in range(int(p[0][0]), int(p[-1][0]) + 1)} for p in units
    ]
    best = {}
    for choice in product(*options):
        best[sum(choice)] = max(
            best.get(sum(choice), 0), sum(option[q] for option, q in zip(options, choice, strict=True))
        )
    return best


@given(seeds)
def test_load_sharing_equals_brute_force(seed):
    production, units = random_units(seed)
    best = most_power_by_flow(units)
    case = hm.load(station([1], plant={"production": production}))
    assert case.plants["mill"].production.power(np.array(list(best), float), 50, 9.81) == pytest.approx(
        list(best.values())
    )
    records = {q: p for q, p in best.items() if q and all(p > other + 1e-6 for less, other in best.items() if less < q)}
    table = hm.powerhouse_table(case, "mill", powers=list(records.values()))
    assert len(table) == len(records)
    assert (table["flow"] <= np.array(list(records)) + 1e-6).all()
    assert (table["flow"] > np.array(list(records)) - 1 - 1e-6).all()  # one whole flow less gives less power
    assert table.filter(like="power ").sum(axis=1).tolist() == pytest.approx(list(records.values()))


@settings(max_examples=8)
@given(seeds)
def test_the_milp_loads_the_units_as_brute_force_does(seed):
    production, units = random_units(seed)
    best = most_power_by_flow(units)
    expected = max(30 * best[a] + 40 * best[b] for a in best for b in best if a + b <= 25)
    result = hm.solve(station([30, 40], water=25, plant={"production": production}), "milp")
    assert (result.profit, result.violations) == (pytest.approx(expected), [])
    assert result.units.groupby("period")["power"].sum().tolist() == pytest.approx(column(result.plants, "power"))


def test_the_table_respects_unit_limits_at_each_head():
    def unit(rate, **limits):
        return {"curves": [{"head": h, "points": [[2, 2 * rate * h / 10], [10, rate * h]]} for h in (10, 20)], **limits}

    case = station(
        [1],
        plant={
            "head": 15,
            "production": {"kind": "units", "units": {"good": unit(1, power_max=8), "poor": unit(0.5, power_min=3)}},
        },
    )
    table = hm.powerhouse_table(case, "mill", powers=[1, 8, 9, 14])
    assert table[["head", "power", "flow", "units"]].round(6).values.tolist() == [
        [10, 8, 8, "good"],
        [10, 9, 12, "good + poor"],
        [20, 8, 4, "good"],
        [20, 9, 6, "good + poor"],
        [20, 14, 10, "good + poor"],
    ]
