"""Threads, forks, stray files and other solvers' habits."""

import multiprocessing
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import hydromodels as hm
from tests.support import needs_ipopt, pyomo_solver, station

COMMITTED = station([50, 40], 120, plant={"commitment": {"flow_min": 50}})
BEST = 70 * 50 + 50 * 40


def test_the_number_of_threads_may_change():
    for threads in (1, 3, 2):
        assert hm.solve(COMMITTED, "milp", solver_options={"threads": threads}).profit == pytest.approx(BEST)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_pool_after_a_solve():
    hm.solve("four-stations-test-1", "milp", gap=0.01, solver_options={"threads": 2})
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    try:
        assert pool.submit(hm.solve, "four-stations-test-1", "milp", gap=0.01).result(60).status == "optimal"
    finally:
        for process in pool._processes.values():
            process.kill()


@needs_ipopt
def test_a_pool_of_threads():
    variants = {k: {"reservoirs.upper.inflow": 100 + k} for k in range(6)}
    with ThreadPoolExecutor(3) as pool:
        table = hm.sweep("starter", variants, "nlp", executor=pool)
    alone = [hm.solve(hm.load("starter", changes=changes), "nlp").profit for changes in variants.values()]
    assert table["profit"].tolist() == pytest.approx(alone)


@needs_ipopt
def test_a_stray_ipopt_opt_is_not_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    result = hm.solve("starter", "nlp")
    assert (result.status, result.notes) == ("locally_optimal", [])


@pytest.mark.parametrize("solver", ["gurobi_persistent", "xpress_persistent", "scip_persistent"])
def test_a_persistent_solver(solver):
    assert hm.solve(COMMITTED, "milp", solver=pyomo_solver(solver)).profit == pytest.approx(BEST)


@pytest.mark.parametrize("command", ["cbc m.mps solve solu m.sol", "glpsol --freemps m.mps -o m.sol"])
def test_cbc_and_glpk_maximise_an_mps_file(command, tmp_path):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"no {command.split()[0]} on the PATH")
    hm.export(COMMITTED, tmp_path / "m.mps")
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    assert hm.read_solution(COMMITTED, tmp_path / "m.sol").profit == pytest.approx(BEST)
