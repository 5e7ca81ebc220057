"""Gates, spillways, stores, the rules of a licence, and heads."""

import json

import numpy as np
import pytest

import hydromodels as hm
from tests.support import HM3, NLP, column, flows, problems, scip_optimum, shared, shared_case, station

METHODS = ["auto", "lp", "milp", NLP, "slp", "iterative"]
EXACT = ["auto", "milp", NLP, "slp", "iterative"]
# One metre is 100 m³/s for an hour below 110 m, and 50 above.
KINKED = {"level": [[10 - 1000 * HM3, 100], [10, 110], [10 + 500 * HM3, 120]], "volume_min": 7, "volume_max": 11.5}


def solved(case, method="auto"):
    result = hm.solve(case, method)
    assert result.violations == []
    return result


def rolled(case, _=None):
    return hm.roll(case, keep_hours=1, lookahead_hours=9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("gate", "lake", "expected"),
    [
        ({"flow_min": 5}, {}, [5, 5]),
        ({"flow_ramp": 10, "flow_before": 30}, {}, [20, 10]),
        ({"flow_max": 30}, {"release_min": [130, 0], "spill_max": 0, "volume_initial": 10 + 130 * HM3}, [30, 0]),
        ({"cost": [-1e5, 0], "flow_max": 40}, {}, [40, 0]),
        ({"cost": [-1e5, 0], "flow_max_by_volume": [[10, 0], [10 + 100 * HM3, 50]]}, {}, [40, 0]),
        ({"cost": [-1e5, 0], "flow_max_by_level": [[110, 0], [112, 50]]}, KINKED, [40, 0]),
    ],
)
def test_each_key_of_a_gate_binds(method, gate, lake, expected):
    case = station([10, 50], 100, lake, gates={"g": {"upstream": "lake", **gate}})
    if method == "lp" and any("_by_" in key for key in gate):  # these tables are not concave, so lp relaxes them
        assert hm.solve(case, method).violations[0]["asset"] == "g"
        return
    result = solved(case, method)
    assert column(result.gates, "flow", gate="g") == pytest.approx(expected, abs=1e-4)
    assert result.objective == pytest.approx(result.profit)


@pytest.mark.parametrize("solve", [solved, rolled])
@pytest.mark.parametrize(("lags", "arrivals"), [([1, 2], [8, 24, 20]), ([[0, 0.75], [2, 0.25]], [32, 2, 10])])
def test_a_delay_is_spread_over_several_lags(solve, lags, arrivals):
    gate = {"upstream": "lake", "downstream": "house", "delay_hours": lags, "flow_before": 8, "flow_max": [40, 0, 0]}
    case = station([5] * 3, 40, plant={"upstream": "house"}, gates={"channel": gate})
    case["reservoirs"]["house"] = {"volume_min": 0, "volume_max": 0, "volume_initial": 0}
    assert flows(solve(case)) == pytest.approx(arrivals)


@pytest.mark.parametrize("method", EXACT)
def test_a_spillway_flows_only_over_its_crest(method):
    # At 110 + x m: 50 x + 50 x = the 300 that the plant cannot take, and next 50 y + 50 y = 150 - 100.
    lake = KINKED | {"volume_initial": 10, "volume_final": None, "spill_curve": [[110, 0], [120, 500]]}
    case = station([10] * 3, reservoir=lake | {"inflow": [400, 0, 0], "spill_cost": -1})
    result = solved(case, method)
    assert column(result.reservoirs, "spill") == pytest.approx([150, 25, 0], abs=1e-4)
    assert hm.replay(case, {"plants": result.plants}).reservoirs["spill"].tolist() == pytest.approx(
        [150, 25, 0], abs=1e-4
    )
    dry = hm.replay(case, {"plants": result.plants, "reservoirs": result.reservoirs.assign(spill=[150, 25, 9])})
    assert [(v["asset"], v["limit"], v["period"]) for v in dry.violations] == [("lake", "spill_curve", 2)]


def limited(lake=None, prices=(50, 10, 1), water=150, **limit):
    return station(list(prices), water, KINKED | (lake or {}), limits={"rule": limit})


@pytest.mark.parametrize("solve", [*METHODS, rolled])
@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ({"of": "reservoirs.lake.level", "min": [112, 110.5, 100]}, [50, 75, 25]),
        ({"of": "reservoirs.lake.level", "ramp_down": 1.2}, [60, 60, 30]),
        ({"of": "reservoirs.lake.volume", "min": 10 + 80 * HM3, "active": [1, 0, 0]}, [70, 80, 0]),
        ({"of": "reservoirs.lake.release", "min": 30}, [90, 30, 30]),
        ({"of": "plants.mill.power", "max": 70, "ramp_up": 5, "before": 60}, [65, 70, 15]),
        ({"of": ["plants.mill.flow", "reservoirs.lake.spill"], "min": 40, "at_end": True}, [100, 10, 40]),
        ({"of": "plants.mill.flow", "max_by_level": [[110, 0], [113, 150]]}, [100, 100 / 3, 25 / 3]),
    ],
)
def test_each_limit_binds(solve, limit, expected):
    result = solve(limited(**limit)) if callable(solve) else hm.solve(limited(**limit), solve)
    if solve == "lp" and "max_by_level" in limit:  # not concave in the volume, so lp relaxes it
        assert result.violations[0]["asset"] == "rule"
    else:
        assert (flows(result), result.violations) == (pytest.approx(expected, abs=1e-3), [])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [KINKED["level"], {"polynomial": [100, -3, 0.4]}])
def test_limits_on_a_curved_level_hold_in_every_method(method, level):
    case = limited({"level": level, "volume_final": None}, water=30, of="reservoirs.lake.level", ramp=0.7, min=109)
    result, best = solved(case, method), solved(case)
    assert 0.45 * best.profit < result.profit <= best.bound
    assert result.bound is None or method == "auto"
    assert np.diff(best.reservoirs["level"])[0] == pytest.approx(-0.7, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [1, 0.5])
def test_a_soft_limit_is_breached_only_where_that_pays(method, step):
    case = limited(water=100 * step, of="reservoirs.lake.release", min=30, penalty=45)
    result = solved(case | {"horizon": {"periods": 3, "step_hours": step}}, method)
    assert flows(result) + column(result.limits, "breach") == pytest.approx([70, 30, 0, 0, 0, 30], abs=1e-6)
    assert result.profit_items["penalty of rule"] == pytest.approx(-45 * 30 * step)
    assert "rule breaches its min by up to 30 m³/s in period 2" in " ".join(result.notes)


def test_an_exported_licence_has_the_same_optimum(tmp_path):
    case = limited(of="reservoirs.lake.level", min=112, penalty=1000)
    assert scip_optimum(hm.export(case, tmp_path / "a.nl")[0])[0] == pytest.approx(solved(case).profit)


def test_the_diagnosis_names_a_limit_and_a_gate():
    (line,) = hm.solve(limited(of="plants.mill.flow", min=120)).notes
    assert line.startswith("rule cannot keep its min: up to ")
    gate = {"upstream": "lake", "flow_min": 50, "flow_max_by_volume": [[0, 20], [20, 20]]}
    assert "g cannot keep its flow table: 30 m³/s" in hm.solve(station([1], gates={"g": gate})).notes[0]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"limits": {"a": {"of": "plants.mil.flow", "min": 1}}}, "did you mean 'plants.mill.flow'"),
        ({"limits": {"a": {"of": "plants.mill.flow"}}}, "limits.a: limits nothing"),
        ({"gates": {"g": {"upstream": "lake", "downstream": "sea"}}}, "gates.g.downstream: unknown reservoir"),
        ({"gates": {"g": {"upstream": "lake", "flow_max_by_level": [[1, 1]]}}}, "needs a level for reservoirs.lake"),
        ({"gates": {"g": {"upstream": "lake", "delay_hours": [[1, 0.5], [2, 0.2]]}}}, "add up to 1, not 0.7"),
    ],
)
def test_a_mistake_is_named(sections, message):
    assert message in problems(station([1], **sections))


@pytest.mark.parametrize("method", METHODS)
def test_the_end_volume_may_be_a_floor_or_cyclic(method):
    floor = station([10, -5], 50, {"volume_final": None, "volume_final_min": 10, "inflow": [0, 20]})
    assert solved(floor, method).profit == pytest.approx(700)
    cycle = {"volume_final": None, "cyclic": True, "volume_min": 10, "volume_initial": 10, "inflow": [0, 60]}
    result = solved(station([50, 10], reservoir=cycle), method)
    assert flows(result) == pytest.approx([60, 0], abs=1e-4)
    assert result.case.reservoirs["lake"].volume_initial == pytest.approx(result.reservoirs["volume"].iloc[-1])
    assert hm.replay(station([50, 10], reservoir=cycle), result).violations == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("water", "left"), [(100, 80), (0, 0)])
def test_evaporation_ends_with_the_water(method, water, left):
    lake = {"volume_min": 10, "volume_max": 10 + 100 * HM3, "volume_final": None, "evaporation": 25}
    assert solved(station([0, 1], water, lake), method).profit == pytest.approx(left, abs=1e-6)


LEVEL = {"level": [[10, 110], [10 + 100 * HM3, 120]], "volume_min": 10, "volume_max": 10 + 100 * HM3}
FULL_HEAD = {"production": {"kind": "efficiency", "efficiency": 1}}


@pytest.mark.parametrize("method", ["auto", NLP, "iterative", "dp"])
@pytest.mark.parametrize(
    ("case", "plant", "head"),
    [
        ({"head_at": "start"}, {"tailwater": 20}, 100),
        ({}, {"outlet_level": 15}, 100),
        ({}, {"tailwater": 20, "outlet_level": 25}, 90),
        ({}, {"tailwater": {"polynomial": [10, 0.1, -2e-4]}, "outlet_level": 12}, 97),
        ({}, {"tailwater": {"polynomial": [10, 0.1, -1e-3]}}, 102.5),  # held from its peak at 50 m³/s
    ],
)
def test_heads(method, case, plant, head):
    if method == "dp" and isinstance(plant.get("tailwater"), dict):
        method = "epso"
    result = solved(station([1], 100, LEVEL, FULL_HEAD | plant, gravity=10, **case), method)
    assert (result.profit, *column(result.plants, "head")) == pytest.approx((head, head))


@pytest.mark.parametrize(("pond", "head"), [(0, 100), (2, 93.64)])
def test_the_outlet_holds_until_the_lower_lake_rises_above_it(pond, head):
    case = station([1], 100, LEVEL, FULL_HEAD | {"downstream": "pond", "outlet_level": 15}, gravity=10)
    lower = {"volume_min": 0, "volume_max": 3, "volume_initial": pond, "spill_max": 0, "level": [[0, 17], [3, 23]]}
    case["reservoirs"]["pond"] = lower | ({} if pond else {"level": [[0, 12], [3, 18]]})
    assert solved(case).profit == pytest.approx(head)


def test_a_slight_dip_in_a_published_level_is_a_warning():
    lake = {"volume_min": 15, "volume_max": 33, "volume_initial": 21, "volume_final": 21}
    level = {"polynomial": [307.395, 38.8, -4.37, 0.265, -8.87e-3, 1.55e-4, -1.11e-6]}
    with pytest.warns(hm.CaseWarning, match="dips by .* between 30.4"):
        hm.load(station([1], reservoir=lake | {"level": level}))


STORE = {"energy_max": 60, "energy_initial": 0, "energy_final": 0, "generating_max": 40, "efficiency": 0.75}


@pytest.mark.parametrize("solve", [solved, rolled])
def test_a_store_needs_no_water(solve, tmp_path):
    store = STORE | {"pumping_min": 50, "pumping_max": 50}
    result = solve({"horizon": {"periods": 4}, "stores": {"s": store}, "market": {"price": [-10, 20, 90, 60]}})
    assert (result.profit, column(result.stores, "energy")) == (pytest.approx(500 + 37.5 * 90), [37.5, 37.5, 0, 0])
    result.save(tmp_path)
    hm.write_report(hm.load_result(tmp_path), tmp_path / "report.html")


def test_megawatt_hours_typed_as_water_warn():
    lake = {"volume_min": 100, "volume_max": 630, "volume_initial": 300, "volume_final": 300}
    pump = {"upstream": "lake", "flow_max": 50, "mw_per_flow": 1.3, "plant": "mill"}
    with pytest.warns(hm.CaseWarning, match="630 hm³ looks like MWh"):
        hm.load(station([1], reservoir=lake, pumps={"p": pump}))


def test_the_pumped_storage_year_in_megawatts():
    case = shared_case("pumped-storage-year")
    store = {"energy_min": 100, "energy_max": 630, "energy_initial": 300, "energy_final": 300, "efficiency": 0.75}
    store |= {"generating_max": 90, "pumping_min": 70, "pumping_max": 70}
    result = solved({"horizon": case["horizon"], "market": case["market"], "stores": {"s": store}})
    assert result.profit == pytest.approx(1_612_701.8, rel=1e-7)


def flowing_basin(name):
    """The day with a gate for each channel, in place of the dummy plants and the extension."""
    case = json.loads(shared(f"cases/flowing-basin/case-{name}.json").read_text("utf-8"))
    tables, plants, gates = json.loads(case.pop("description")), case["plants"], {}
    for dam in [name for name in plants if "channel" not in name]:
        lags = [plants.pop(name) for name in list(plants) if name.startswith(f"{dam}-channel")]
        gates[dam] = {
            "upstream": dam,
            "downstream": f"{dam}-house",
            "delay_hours": [lag["delay_hours"] for lag in lags],
        }
        gates[dam] |= {"flow_max": sum(lag["flow_max"] for lag in lags), "flow_max_by_volume": tables.get(dam)}
        gates[dam]["flow_before"] = np.sum([lag["flow_before"] for lag in lags], axis=0).tolist()
    return case | {"gates": gates, "head_at": "start"}


def test_a_flowing_basin_day_needs_no_dummy_and_no_extension():
    result = hm.solve(flowing_basin("2dams-P50"), gap=0.03)
    assert (result.violations, result.profit) == ([], pytest.approx(7019.00, rel=0.03))
    assert result.bound >= 7019.00
