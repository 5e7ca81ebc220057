import csv
import json
import os
import pickle

import pandas as pd
import pytest

import hydromodels as hm
from hydromodels.results.record import TABLES
from tests.support import ROOT, station

NAMES = ["=1+1", "+a", "-b", "@c", "'=d", "NA", "007", 'Bergnäs, "north"']


def awkward_case():
    case = station([10, 20], horizon={"periods": 2, "start": "2024-10-27 01:00", "timezone": "Europe/Oslo"})
    case["plants"] = dict.fromkeys(NAMES, case["plants"]["mill"])
    return case


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "case", [awkward_case(), "six-unit-contract", station([1], -5)], ids=["names", "contract", "infeasible"]
)
def test_a_saved_result_loads_whole_with_its_case(case, tmp_path):
    result = hm.solve(case, "lp")
    result.save(tmp_path)
    loaded = hm.load_result(tmp_path)
    assert (loaded.case, loaded.summary()) == (result.case, result.summary())
    for name in TABLES:
        if len(getattr(result, name)):
            pd.testing.assert_frame_equal(
                getattr(loaded, name), getattr(result, name), check_dtype=False, check_exact=True
            )
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_a_result_of_format_1_still_opens():
    result = hm.load_result(ROOT / "tests" / "results" / "format-1")
    assert (result.profit, result.plants["flow"].tolist()) == (pytest.approx(6500), pytest.approx([0, 100, 50]))
    assert hm.solve(result.case).profit == pytest.approx(6500)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    hm.solve(awkward_case(), "lp").save(tmp_path)
    with (tmp_path / "plants.csv").open(encoding="utf-8-sig") as file:
        names = [row["plant"] for row in csv.DictReader(file)][::2]
    assert names == ["'=1+1", "'+a", "'-b", "'@c", "''=d", *NAMES[5:]]


def test_the_files_follow_the_contract(tmp_path):
    hm.solve("four-stations-model-1", "lp").save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary.keys() >= {
        "method",
        "status",
        "objective",
        "profit",
        "bound",
        "gap",
        "violations",
        "iterations",
        "seconds",
        "versions",
    }
    assert summary["violations"][0].keys() >= {"asset", "period", "limit", "amount"}
    for name, header in {
        "reservoirs": "period,reservoir,volume,spill,level,water_value",
        "plants": "period,plant,flow,power,head,on",
        "pumps": "period,pump,flow,power,head,on",
        "market": "period,price,net_power",
    }.items():
        assert (tmp_path / f"{name}.csv").read_text().startswith(header)


@pytest.mark.parametrize("failing_move", range(12))
@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_set(tmp_path, monkeypatch, failing_move, failure):
    hm.solve(station([10]), "lp").save(tmp_path)
    before, moves, replace = contents(tmp_path), iter(range(99)), os.replace

    def failing(source, target):
        if next(moves) == failing_move:
            raise failure
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises((hm.HydroError, KeyboardInterrupt)):
        hm.solve(station([20]), "lp").save(tmp_path)
    assert contents(tmp_path) == before


def test_a_new_set_removes_stale_tables_and_keeps_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    hm.solve("six-unit-contract", "lp").save(tmp_path)
    hm.solve(station([1], -5), "lp").save(tmp_path)
    assert set(contents(tmp_path)) == {"notes.txt", "summary.json", "solved-case.json"}


def test_a_users_own_file_is_not_replaced(tmp_path):
    (tmp_path / "market.csv").write_text("my prices")
    with pytest.raises(hm.HydroError, match=r"market\.csv: is not from an earlier run"):
        hm.solve(station([1]), "lp").save(tmp_path)
    assert contents(tmp_path) == {"market.csv": b"my prices"}


def test_a_damaged_result_is_named(tmp_path):
    hm.solve(station([1, 2]), "lp").save(tmp_path)
    (tmp_path / "plants.csv").write_text("period,plant\n0,mill\n")
    with pytest.raises(hm.HydroError, match=r"plants\.csv: .* 1 rows"):
        hm.load_result(tmp_path)
