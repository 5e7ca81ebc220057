import pyomo.environ as pyo
import pytest

import hydromodels as hm
from tests.support import HM3, NLP, needs_ipopt, station

METHODS = ["lp", "milp", NLP, "slp", "iterative", "auto", "ga", "epso", "dp"]
QUICK = {"ga": {"generations": 3}, "epso": {"generations": 3}, "dp": {"states": 20}}


def explanation(case, method="auto", **options):
    result = hm.solve(case, method, **QUICK.get(method, {}), **options)
    assert (result.status, result.profit) == ("infeasible", None)
    return " ".join(result.notes)


@pytest.mark.parametrize("method", METHODS)
def test_a_water_budget_that_falls_short(method):
    case = station([1] * 4, 100, {"release_min": [50, 50, 50, 0]})
    assert (
        explanation(case, method) == "lake cannot reach volume_final: 0.18 hm³ short; release_min binds in periods 0-2"
    )


@pytest.mark.parametrize("method", METHODS)
def test_too_much_water_needs_the_elastic_solve(method):
    text = explanation(station([1, 1], 300, {"spill_max": 10}), method)
    assert "lake cannot reach volume_final: 0.288 hm³ over" in text
    assert "spill_max binds in periods 0-1" in text
    assert "flow_max of mill binds in periods 0-1" in text


def test_a_shortage_down_the_river():
    case = station([1, 1], 50, {"spill_to": "pond"}, {"downstream": "pond"})
    case["reservoirs"]["pond"] = {"volume_min": 0, "volume_max": 0, "volume_initial": 0, "release_min": 40}
    assert "0.108 hm³ short; release_min of pond binds in periods 0-1" in explanation(case)


@pytest.mark.parametrize("method", ["lp", NLP, "auto"])
def test_a_users_constraint_is_named(method):
    def fish(model, _):
        model.fish = pyo.Constraint(model.periods, rule=lambda m, t: m.plant["mill"].flow[t] >= 120)

    assert "the constraint fish cannot hold: up to 20 short in periods 0-1" in explanation(
        station([1, 1], 300), method, extend=[fish]
    )


def test_commitment_is_blamed_when_only_it_is_at_fault():
    text = explanation(station([1], 30, {"spill_max": 0}, {"commitment": {"flow_min": 50}}), "milp")
    assert "volume_final: 0.072 hm³ short" in text
    assert "commitment rules" in text


def head_limited(flow_min, inflow):
    lake = {
        "volume_min": 10,
        "volume_initial": 10,
        "volume_max": 11,
        "volume_final": None,
        "inflow": inflow,
        "level": [[10, 16], [11, 25]],
    }
    limit = {"kind": "sqrt", "nominal_flow": 100, "nominal_head": 25}
    return station(
        [1], reservoir=lake, plant={"tailwater": 0, "flow_min": flow_min, "flow_limit": limit}, head_at="end"
    )


@pytest.mark.parametrize("method", [NLP, "auto"])
def test_a_head_dependent_limit_is_proven_by_the_relaxation(method):
    assert "mill cannot keep flow_" in explanation(head_limited(95, inflow=100), method)


@pytest.mark.parametrize("method", [NLP, "slp", "auto"])
def test_infeasible_at_fixed_heads_is_not_infeasible(method):
    case = head_limited(95, inflow=100 + 1 / HM3)
    at_fixed_heads = hm.solve(case, "lp")
    assert (at_fixed_heads.status, "fixed heads" in " ".join(at_fixed_heads.notes)) == ("not_converged", True)
    result = hm.solve(case, method)
    assert (result.profit, result.violations) == (pytest.approx(100), [])


@needs_ipopt
def test_a_local_failure_is_not_reported_as_proof():
    def far_valley(model, _):
        model.x = pyo.Var(bounds=(0, 1e4), initialize=1.5)
        model.valley = pyo.Constraint(expr=pyo.sin(model.x) + 1e-4 * model.x >= 1.999)  # holds only near x = 9992

    result = hm.solve(station([1]), "nlp", extend=[far_valley])
    assert result.status == "not_converged"
    assert "not proven infeasible" in " ".join(result.notes)


def test_a_minimum_time_is_named():
    plant = {"flow_min": 10, "commitment": {"hours_before": 0, "min_down_hours": 2}}
    text = explanation(station([1] * 3, plant=plant))
    assert "mill cannot keep flow_min" in text
    assert "commitment.min_down_hours binds in periods 0-1" in text


def test_a_users_constraint_is_blamed_before_the_water():
    def load(model, _):
        model.load_met = pyo.Constraint(expr=model.net_power[0] >= 70)

    assert explanation(station([1], 55), extend=[load]).startswith("the constraint load_met cannot hold: 15 short")
