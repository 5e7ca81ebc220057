"""SHOP's files: our own small ones in their layout, and the public ones with SHOP's results."""

import csv
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import yaml

import hydromodels as hm
from hydromodels.case.window import window
from hydromodels.cli import main
from hydromodels.shop.objects import is_output
from tests.support import HM3, column, shared

pytestmark = pytest.mark.filterwarnings("ignore::hydromodels.CaseWarning")
RIVER = """
time:
  starttime: 2025-03-01 00:00:00
  endtime: 2025-03-01 06:00:00
  timeunit: minute
  timeresolution: {2025-03-01 00:00:00: 60, 2025-03-01 02:00:00: 120}
model:
  reservoir:
    NO: &lake
      max_vol: 10
      vol_head: {ref: 0, x: [0, 10], y: [100, 100.001]}
      start_vol: 5
      water_value_input: [{ref: 0, x: [0], y: [1e+03]}]
    Øvre sjø: {<<: *lake, start_vol: 4}
  plant:
    Verk: {outlet_line: 0, main_loss: [0], penstock_loss: [0]}
  generator:
    G.1: {penstock: 1, p_min: 1, p_max: 500, turb_eff_curves: [{ref: 100, x: [10, 50], y: [100, 100]}]}
  market:
    1: {sale_price: {2025-03-01 00:00:00: 40, 2025-03-01 03:00:00: 60}}
connections:
  - {from: NO, to: Verk}
  - {from: G.1, to: Verk}
commands: [start sim 3]
"""
FLAG = "{2025-03-01 00:00:00: 0, 2025-03-01 01:00:00: 1, 2025-03-01 02:00:00: 0}"


def imported(folder, *more):
    paths = [folder / f"{k}.yaml" for k in range(1 + len(more))]
    for path, text in zip(paths, (RIVER, *more), strict=True):
        path.write_text(text, "utf-8")
    return hm.import_shop(paths, folder / "case.toml"), folder / "case.toml"


def test_names_steps_and_series_carry_over(tmp_path):
    left_out, path = imported(tmp_path)
    case = hm.load(path)
    assert (left_out, list(case.reservoirs), list(case.plants["Verk"].units)) == ([], ["NO", "Øvre sjø"], ["G.1"])
    assert (list(case.grid.steps), list(case.market.price)) == ([1, 1, 2, 2], [40, 40, 50, 60])
    assert hm.solve(case).profit == pytest.approx(49.05 * 300 + 1000 * (9 - 300 * HM3), rel=1e-5)


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (f"generator: {{G.1: {{maintenance_flag: {FLAG}}}}}", [50, 0, 50, 50]),
        (f"generator: {{G.1: {{committed_in: 0, committed_flag: {FLAG}}}}}", [50, 0, 50, 50]),
        (f"plant: {{Verk: {{max_q_constr: 20, max_q_constr_flag: {FLAG}}}}}", [50, 20, 50, 50]),
        ("plant: {Verk: {max_q_constr: {2025-03-01 00:00:00: 20, 2025-03-01 02:00:00: .nan}}}", [20, 20, 50, 50]),
        ("plant: {Verk: {max_p_constr: 19.62, max_p_penalty_flag: 1, max_p_penalty_cost: 45}}", [20, 20, 50, 50]),
        (f"plant: {{Verk: {{discharge_schedule: 30, discharge_schedule_flag: {FLAG}}}}}", [50, 30, 50, 50]),
        ("plant: {Verk: {production_fee: 45}}", [0, 0, 50, 50]),
        ("reservoir: {NO: {min_vol_constr: 4.64}}", [0, 0, 0, 50]),
        ("reservoir: {NO: {tactical_limit_min: 5, tactical_cost_min: 5000}}", [0, 0, 0, 50]),
        ("generator: {G.1: {startcost: 1e6, initial_state: 0}}", [0, 0, 0, 0]),
        ("generator: {G.1: {startcost: 1e6}}", [50, 50, 50, 50]),
    ],
)
def test_each_rule_binds(tmp_path, more, expected):
    left_out, path = imported(tmp_path, f"model: {{{more}}}")
    result = hm.solve(path, bound=False)
    assert (left_out, result.violations, column(result.plants, "flow")) == ([], [], pytest.approx(expected, abs=0.01))


def test_a_river_delays_its_water_and_a_gate_keeps_its_schedule(tmp_path):
    more = """
model:
  gate: {Luke: {schedule_m3s: 10}}
  river: {Elv: {time_delay_const: 1.5}}
connections: [{from: Øvre sjø, to: Luke}, {from: Luke, to: Elv}, {from: Elv, to: NO}]
"""
    result = hm.solve(imported(tmp_path, more)[1], bound=False)
    assert (column(result.gates, "flow", gate="Elv"), result.in_transit) == (
        pytest.approx([10] * 4),
        {"NO": pytest.approx(15 * HM3)},
    )


def test_what_is_left_out_is_listed_on_screen_and_in_the_case(tmp_path, capsys):
    (tmp_path / "a.yaml").write_text(RIVER, "utf-8")
    more = "model: {plant: {Verk: {tides: 1, production: 3, latitude: 60}}, thermal: {T: {fuel_cost: 2}}}"
    more += "\ncommands: [set x 1]"
    (tmp_path / "b.yaml").write_text(more, "utf-8")
    command = ["import-shop", str(tmp_path / "a.yaml"), str(tmp_path / "b.yaml"), "--out", str(tmp_path / "c.toml")]
    assert main(command) == 0
    lines = ["  plant.Verk.tides", "  thermal.T.fuel_cost", "  the command set x 1"]
    assert capsys.readouterr().out.splitlines()[1:-1] == lines
    assert (tmp_path / "c.toml").read_text("utf-8").splitlines()[2:5] == [f"# {line}" for line in lines]
    assert main(command) == 2
    assert "exists already" in capsys.readouterr().err


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (BOMB, "1.yaml: it has more than 10,000,000 values"),
        ("a: " + "[" * 100_000, "30 levels|nesting depth"),
        ("a: &a [*a]", "no finished anchor"),
        (
            "model: {plant: {Verk: {main_loss: !!python/object/apply:os.getcwd [x]}}}",
            "1.yaml: model.plant.Verk.main_loss: must be a number",
        ),
        ("model: {reservoir: {NO: {inflow: {soon: 1}}}}", "NO.inflow: must be a number, or numbers by time"),
        ("model: {reservoir: {NO: {vol_head: {x: [1], y: []}}}}", "vol_head: must be curves"),
        ("model: {plant: {Verk: {a: 1, a: 2}}}", "'a' is given twice"),
        ("connections: [{from: NO, to: Nowhere}]", "no file has an object 'Nowhere'"),
        ("time: {timeresolution: 0}", "timeresolution must be above zero"),
        ("model: [", "1.yaml: while parsing"),
    ],
    ids=range(10),
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, more, message):
    with pytest.raises(hm.HydroError, match=message):
        imported(tmp_path, more)
    assert not (tmp_path / "case.toml").exists()


def public(folder, *names):
    hm.import_shop([shared(f"shop/{name}") for name in names], folder / "case.toml")
    return hm.load(folder / "case.toml")


def test_inputs_and_outputs_are_told_apart():
    kinds = {"reservoir", "plant", "generator", "pump", "gate", "river", "tunnel", "junction", "creek_intake", "market"}
    rows = list(csv.DictReader(shared("shop/sintef/attributes.csv").read_text("utf-8-sig").splitlines()))
    said = {row["Attribute name"]: row["I/O"] == "Output" for row in rows if row["Object type"] in kinds}
    assert [name for name, output in said.items() if is_output(name) != output] == []


def test_shops_flows_give_its_power_and_storage(tmp_path):
    case = public(tmp_path, "sintef/yaml_standard/basic_model.yaml")
    model = yaml.load(shared("shop/sintef/yaml_standard/basic_model_results.yaml").read_bytes(), yaml.CSafeLoader)[
        "model"
    ]

    def hourly(series, first=0):
        return (
            pd.Series(series)
            .reindex(pd.date_range(datetime(2018, 1, 23), periods=73, freq="h"))
            .ffill()
            .to_numpy()[first:][:72]
        )

    units = model["generator"]
    rows = [
        {"period": range(72), "plant": name[:6], "unit": name, "flow": hourly(u["discharge"])}
        for name, u in units.items()
    ]
    shut = [{"period": range(72), "gate": name, "flow": 0.0} for name in case.to_dict()["gates"]]
    result = hm.replay(case, {"units": pd.concat(map(pd.DataFrame, rows)), "gates": pd.concat(map(pd.DataFrame, shut))})
    for name, unit in units.items():
        assert column(result.units, "power", unit=name) == pytest.approx(hourly(unit["production"]), abs=1e-6, rel=0)
    for name, lake in model["reservoir"].items():
        assert column(result.reservoirs, "volume", reservoir=name) == pytest.approx(
            hourly(lake["storage"], 1), abs=1e-6
        )
    assert result.profit == pytest.approx(1_209_248.79, abs=0.01)


def test_auto_beats_shops_schedule(tmp_path):
    result = hm.solve(public(tmp_path, "sintef/yaml_standard/basic_model.yaml"), gap=0.02)
    assert (result.violations, result.profit > 1_209_248.79, result.gap < 0.02) == ([], True, True)


def test_shops_tunnels_keep_the_same_law_but_its_levels_miss_their_balance(tmp_path):
    theirs = pd.read_csv(shared("shop/sintef/tunnel/shop-results.csv")).groupby("object")["value"].agg(list)
    result = hm.solve(public(tmp_path, "sintef/tunnel/tunnel_model.yaml"), bound=False)
    for name, values in theirs.items():
        if name.startswith("Tunnel"):
            assert column(result.tunnels, "flow", tunnel=name) == pytest.approx(values, rel=0.02)
        else:
            assert column(result.reservoirs, "level", reservoir=name) == pytest.approx(values[1:], abs=0.05)
    flow, first, second = (np.array(theirs[name])[-6:] for name in ("Tunnel1", "Reservoir1", "Reservoir2"))
    assert first - second == pytest.approx(1.6e-4 * flow * abs(flow), abs=1e-3)
    assert (93 - 2 * HM3 * flow.sum()) - first[-1] > 0.04  # 2 m for each hm³, by its own curve


def test_cuts_are_the_same_from_yaml_and_from_text(tmp_path):
    first = public(tmp_path / "a", "sintef/cuts/model.yaml", "sintef/cuts/standard_cuts.yaml")
    second = public(
        tmp_path / "b", "sintef/cuts/model.yaml", "sintef/cuts/standard_cuts.txt", "sintef/cuts/name_coupling.txt"
    )
    numbers = [np.array([[cut.constant, *cut.slopes.values()] for cut in case.cuts]) for case in (first, second)]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-9)
    assert numbers[0][0, 0] == pytest.approx(1_302_893.6182907 - 22.189997229002 * 21_968.077630583)


@pytest.mark.parametrize(
    "names",
    [
        "cognite/a_example_stavanger_with_commands.yaml",
        "sintef/basic_pump/basic_pump.yaml",
        "sintef/yaml_standard/basic_model_results.yaml",
        "sintef/tunnel/tunnel_model.yaml sintef/tunnel/tunnel_gate.yaml",
        "sintef/cuts/model.yaml sintef/cuts/price_dep_cuts.yaml",
        "sintef/reserve_capacity/model.yaml sintef/reserve_capacity/reserve_obligation.yaml",
        *(
            f"sintef/water_values/model.yaml sintef/water_values/{name}.yaml"
            for name in ("water_value_tables", "constant_mixed_values", "constant_energy_values")
        ),
    ],
)
def test_every_public_model_imports_and_its_lp_is_solved(tmp_path, names):
    assert hm.solve(public(tmp_path, *names.split()), "lp").status == "optimal"


def test_fornebu_is_solved(tmp_path):
    case = public(tmp_path, "cognite/b_example_fornebu_without_commands.yaml", "cognite/b_example_commands.yaml")
    result = hm.solve(case, bound=False)
    assert (result.status, result.violations, len(case.cuts)) == ("locally_optimal", [], 500)


def test_reserve_groups_carry_over_with_the_droops_cap(tmp_path):
    more = """
model:
  reserve_group:
    nord: {fcr_n_up_obligation: 6, fcr_n_penalty_cost: 900, fcr_d_up_obligation: 3, rr_up_obligation: 2}
  generator:
    G.1: {p_nom: 50, droop_min: 2, fcr_d_up_max: 12, fcr_n_up_min: 1}
connections: [{from: nord, to: G.1}]
"""
    left_out, path = imported(tmp_path, more)
    case, unit = hm.load(path), "plants.Verk.units.G.1"
    assert left_out == ["generator.G.1.fcr_n_up_min"]
    assert {name: (r.providers[unit][0], r.spinning) for name, r in case.reserves.items()} == {
        "nord fcr_n_up": (2 * 0.1 * 50 / 2, True), "nord fcr_d_up": (12, True), "nord rr_up": (500, False),
    }  # fmt: skip
    result = hm.solve(case)
    assert (result.violations, result.profit_items["reserve_penalty"]) == ([], pytest.approx(-900 * 6))


def test_the_public_reserve_case_meets_its_obligations(tmp_path):
    case = public(tmp_path, "sintef/reserve_capacity/model.yaml", "sintef/reserve_capacity/reserve_obligation.yaml")
    result = hm.solve(window(case, 0, 6), bound=False)  # all 72 hours take half a minute
    held = result.reserves.groupby(["reserve", "period"], sort=False)["mw"].sum()
    assert (result.violations, held.tolist()) == ([], pytest.approx([10] * 12 + [15] * 6, abs=1e-5))
