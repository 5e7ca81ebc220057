"""Profits found by other implementations, or published."""

import pytest

import hydromodels as hm
from tests.support import needs_ipopt, shared_case

HYDROENERGY = {"hydroenergy1": 209_721.007, "hydroenergy2": 371_811.847, "hydroenergy3": 744_963.725}
FOUR_STATIONS = {"four-stations-model-1": 199_415.261, "four-stations-test-1": 195_765.305}


def smooth(*values):
    return pytest.param(*values, marks=needs_ipopt)


@pytest.mark.parametrize(
    ("name", "method", "profit", "tolerance"),
    [
        ("skellefte", "lp", 21_608_351.049, 1e-7),
        ("delays", "lp", 493_465.753, 1e-7),
        ("quarter-hours", "lp", 1_569_401.005, 1e-7),
        ("four-stations-repeated-day", "milp", 199_415.261, 1e-6),
        ("four-stations-two-days", "milp", 195_765.305, 1e-6),
        ("negative-prices", "milp", 253_360.352, 1e-6),
        ("demand", "milp", -55_712.135, 1e-6),
        ("contract", "milp", 2_301.520, 1e-6),
        smooth("heads", "nlp", 711_672.208, 1e-5),
        smooth("heads-quarter-hours", "nlp", 173_581.005, 1e-5),
        smooth("price-maker", "nlp", 348_636.500, 1e-5),
        smooth("week-10-plants", "nlp", 4_943_695.62, 1e-5),
        ("heads", "slp", 711_672.208, 1e-5),
        ("week-30-plants-quarter-hours", "auto", 14_862_258.92, 1e-4),
    ],
)
def test_reference_case(name, method, profit, tolerance):
    result = hm.solve(shared_case(name), method, **{"milp": {"gap": 0}, "auto": {"bound": False}}.get(method, {}))
    assert (result.profit, result.violations) == (pytest.approx(profit, rel=tolerance), [])


@pytest.mark.parametrize("name", HYDROENERGY)
def test_auto_reaches_the_best_known_value_with_a_bound(name):
    result = hm.solve(shared_case(name), gap=0.01)
    assert (result.profit, result.violations) == (pytest.approx(HYDROENERGY[name], rel=2e-5), [])
    assert HYDROENERGY[name] <= result.bound <= 1.01 * HYDROENERGY[name]


@pytest.mark.parametrize("name", HYDROENERGY)
def test_iterative_converges_to_a_consistent_schedule(name):
    result = hm.solve(shared_case(name), "iterative", gap=1e-3)
    assert (result.status, result.violations) == ("converged", [])
    assert result.objective == pytest.approx(result.profit, rel=1e-3)


@pytest.mark.parametrize("name", FOUR_STATIONS)
def test_the_bundled_four_stations_are_the_papers(name):
    assert hm.solve(name).profit == pytest.approx(FOUR_STATIONS[name], rel=1e-6)


@pytest.mark.parametrize("method", ["ga", "epso"])
@pytest.mark.parametrize("name", FOUR_STATIONS)
@pytest.mark.parametrize("seed", range(3))
def test_the_search_methods_come_within_two_percent(method, name, seed):
    result = hm.solve(name, method, seed=seed)
    assert result.violations == []
    assert 0.98 <= result.profit / FOUR_STATIONS[name] <= 1 + 1e-8
