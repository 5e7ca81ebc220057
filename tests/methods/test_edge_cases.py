"""Valid cases at the margins, which every method must take in its stride."""

import pyomo.environ as pyo
import pytest

import hydromodels as hm
from tests.support import HM3, NLP, curves, station

HEADS = {"tailwater": 0, "head_loss": 1e-4, "production": {"kind": "efficiency", "efficiency": 0.9}}
LEVEL = {"level": [[0, 40], [20, 60]]}
CURVE = {"production": curves((50, [[20, 20], [100, 100]]))}


@pytest.mark.parametrize("method", ["lp", "milp", NLP, "slp", "iterative", "auto"])
@pytest.mark.parametrize(
    ("case", "profit"),
    [
        (station([5], plants=None), 0),
        (station([0, 0], reservoir=LEVEL, plant=HEADS), 0),
        (station([5, 9], reservoir=LEVEL, plant=HEADS | {"flow_max": 0}), 0),
        (station([5, 9], plant=CURVE | {"flow_max": [100, 0]}), 500),
        (station([5, 9], plant=CURVE | {"commitment": {"flow_min": 100}}), 900),
        (station([5, 9], 0, reservoir=LEVEL, plant=HEADS), 0),
        (station([5], reservoir={"volume_final": None, "water_value": 1 / HM3}, market=None), 10 / HM3 + 100),
        (station([5], plants=None, market={"price": 5, "price_slope": 1}), 0),
    ],
    ids=["no plant", "no price", "outage", "part outage", "one flow", "no water", "no market", "no power to sell"],
)
def test_a_marginal_case(method, case, profit):
    result = hm.solve(case, method)
    assert (result.profit, result.violations) == (pytest.approx(profit, abs=1e-4), [])


@pytest.mark.parametrize("method", ["lp", NLP, "iterative", "auto"])
def test_a_users_variables_may_share_our_names(method):
    def namesakes(model, _):
        for name in ("spill", "flow", "volume", "on"):
            model.add_component(name, pyo.Var([("a", "b")], bounds=(0, 1)))
            hm.add_profit(model, "mine", model.component(name)["a", "b"])

    assert hm.solve("starter", method, extend=[namesakes]).profit_items["mine"] == pytest.approx(4)


def test_auto_has_a_bound_where_its_only_binaries_order_a_curve():
    plant = {"power_max": 80, "production": curves((50, [[0, 0], [50, 60], [100, 100]]))}
    result = hm.solve(station([10, 20], 120, plant=plant))
    assert (result.profit, result.bound) == pytest.approx((20 * 80 + 10 * 54,) * 2)
