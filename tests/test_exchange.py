import re

import highspy
import pyomo.environ as pyo
import pytest

import hydromodels as hm
from tests.support import flows, random_river, scip_optimum, station

NAMES = ["Bergnäs", "Bergnas", "Unit 1/2", "Unit 1-2", "水库", "e1", "a" * 100]


def awkward():
    case = station([10, 50, 30], 650, reservoir={"volume_final": None, "water_value": 3000})
    mill = case["plants"]["mill"] | {"commitment": {"flow_min": 40, "start_cost": 300}, "flow_ramp": 70}
    return case | {"plants": {name: mill | {"flow_max": 50 + 9 * k} for k, name in enumerate(NAMES)}}


def highs_on(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("method", ["lp", "milp"])
@pytest.mark.parametrize("case", [awkward(), "six-unit-powerhouse", "starter"], ids=["names", "units", "heads"])
def test_highs_reads_the_same_optimum_and_its_solution_replays(tmp_path, suffix, method, case):
    (path,) = hm.export(case, tmp_path / f"model{suffix}", method)
    highs, ours = highs_on(path), hm.solve(case, method, gap=0)
    assert highs.getObjectiveValue() == pytest.approx(ours.objective * (-1 if suffix == ".mps" else 1), rel=1e-8)
    highs.writeSolution(str(tmp_path / "model.sol"), 0)
    values = zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)
    theirs = sum(
        value for name, value in values if re.fullmatch(r"plant_\w+_flow\(\d+\)", name) and "_unit_" not in name
    )
    assert hm.read_solution(case, tmp_path / "model.sol").plants["flow"].sum() == pytest.approx(theirs)


def test_names_are_readable_and_unique(tmp_path):
    def risky(model, _):
        model.inflow = pyo.Var(bounds=(0, 1))
        hm.add_profit(model, "extra", model.inflow)

    names = highs_on(hm.export(awkward(), tmp_path / "a.lp", extend=[risky])[0]).getLp().col_names_
    assert {
        "plant_Bergnas_flow(0)",
        "plant_Bergnas_2_flow(0)",
        "plant_Unit_1_2_flow(2)",
        "plant_Unit_1_2_2_flow(2)",
        "x_inflow",
    } <= set(names)
    hm.export(awkward(), tmp_path / "a.nl")
    for suffix in (".col", ".row"):
        lines = (tmp_path / f"a{suffix}").read_text("ascii").split()
        assert len(lines) == len(set(lines)) > 50


@pytest.mark.parametrize("committed", [False, True])
def test_scip_reads_the_nl_file_and_its_solution_replays(tmp_path, committed):
    case = random_river(2, periods=3, size=2, heads=True, committed=committed)
    optimum, scip = scip_optimum(hm.export(case, tmp_path / "a.nl")[0], gap=1e-7)
    assert optimum == pytest.approx(hm.solve(case).profit, rel=1e-5)
    scip.writeBestSol(str(tmp_path / "a.txt"))
    assert hm.read_solution(case, tmp_path / "a.txt").profit == pytest.approx(optimum, rel=1e-6)


def nl_start(folder):
    lines = (folder / "a.nl").read_text().splitlines()
    first = next(k for k, line in enumerate(lines) if line.startswith("x"))
    values = dict(line.split() for line in lines[first + 1 : first + 1 + int(lines[first][1:])])
    return {name: float(values[str(k)]) for k, name in enumerate((folder / "a.col").read_text().split())}


def test_the_nl_file_carries_the_lp_start_and_an_ampl_solution_is_read(tmp_path):
    hm.export("starter", tmp_path / "a.nl")
    start, lp = nl_start(tmp_path), hm.solve("starter", "lp")
    assert [start[f"plant_alpha_flow({t})"] for t in range(24)] == pytest.approx(flows(lp, "alpha"))
    header = ["Ipopt: Optimal Solution Found", "", "Options", 3, 1, 1, 0, 2, 2, len(start), len(start), 0.5, 0.5]
    (tmp_path / "a.sol").write_text("\n".join(map(str, [*header, *start.values(), "objno 0 0"])))
    assert hm.read_solution("starter", tmp_path / "a.sol").profit == pytest.approx(lp.profit)
    with pytest.raises(hm.HydroError, match=r"a\.sol: has \d+ variables"):
        hm.read_solution("head-sensitive-cascade", tmp_path / "a.sol")


@pytest.mark.parametrize(
    "text",
    [
        "# Objective value = 500\nplant_mill_flow(1) 100\n",
        "Optimal - objective value 500\n  3 plant_mill_flow(1)  100  5\n",
        '<variables><variable name="plant_mill_flow(1)" index="3" value="100"/></variables>',
        "name,value\nplant_mill_flow(1),100\n",
    ],
)
def test_solutions_by_name(tmp_path, text):
    (tmp_path / "a.sol").write_text(text)
    result = hm.read_solution(station([1, 5]), tmp_path / "a.sol")
    assert (result.profit, result.status) == (pytest.approx(500), "feasible")


@pytest.mark.parametrize(
    ("text", "message"), [("infeasible", "holds no values"), ("plant_other_flow(0) 1", "this case does not have")]
)
def test_a_wrong_solution_file_is_refused(tmp_path, text, message):
    (tmp_path / "a.sol").write_text(text)
    with pytest.raises(hm.HydroError, match=message):
        hm.read_solution(station([1]), tmp_path / "a.sol")


@pytest.mark.parametrize(
    ("name", "method", "message"),
    [("a.lp", "nlp", "nonlinear"), ("a.txt", None, "must end in"), ("a.lp", "ga", "no single model")],
)
def test_an_impossible_export_writes_nothing(tmp_path, name, method, message):
    with pytest.raises(hm.HydroError, match=message):
        hm.export("starter", tmp_path / name, method)
    assert not list(tmp_path.iterdir())
