import pytest

import hydromodels as hm
from hydromodels import building
from tests.support import HM3, column, flows, station

# A flow q leaves the head at 200 - q, and the head h allows a flow of h - 100: so q ← 100 - q, and q = 50.
SEESAW = station(
    [10],
    reservoir={
        "volume_min": 0,
        "volume_max": 200 * HM3,
        "volume_initial": 200 * HM3,
        "volume_final": None,
        "water_value": 1e-3,
        "level": [[0, 0], [200 * HM3, 200]],
    },
    plant={"tailwater": 0, "flow_limit": {"kind": "linear", "nominal_flow": 50, "nominal_head": 150, "slope": 1}},
    head_at="end",
)


def test_factor_1_oscillates_and_returns_its_best_usable_schedule():
    result = hm.solve(SEESAW, "iterative", relaxation=1, max_iterations=6)
    assert column(result.history, "error") == pytest.approx([0.5, 1] * 3)
    assert (result.status, result.violations) == ("not_converged", [])


@pytest.mark.parametrize("relaxation", [0.7, [0.7, 0.7, 0.5, 1], None])
def test_under_relaxation_converges(relaxation):
    result = hm.solve(SEESAW, "iterative", relaxation=relaxation)
    assert (result.status, result.violations, flows(result)) == ("converged", [], pytest.approx([50], abs=0.1))


def test_the_errors_follow_equations_8_and_9():
    # Volumes in flow-hours: assumed 200, 130, 158; reached 100, 170, 142.
    history = hm.solve(SEESAW, "iterative", relaxation=[0.7, 0.7, 0.9, 1], max_iterations=6).history
    assert column(history, "error")[:3] == pytest.approx([100 / 200, 40 / 130, 16 / 158])
    assert column(history, "factor") == [0.7, 0.7, 0.9, 1, 1, 1]


def test_an_empty_reservoir_gives_a_finite_error():
    lake = {"volume_initial": 0, "volume_final": 0, "inflow": 50, "level": [[0, 50], [20, 90]]}
    plant = {"tailwater": 0, "production": {"kind": "efficiency", "efficiency": 0.9}}
    result = hm.solve(station([10, 50], reservoir=lake, plant=plant), "iterative")
    assert (result.status, column(result.history, "error")[0]) == ("converged", pytest.approx(50 * HM3 / 0.2))


def test_a_tailwater_at_an_intake_is_iterated_although_no_volume_moves():
    lake = {"volume_min": 1, "volume_max": 1, "volume_initial": 1, "volume_final": 1, "inflow": 40, "level": 50}
    plant = {"tailwater": [[0, 0], [100, 10]], "production": {"kind": "efficiency", "efficiency": 1}}
    assert hm.solve(station([1], reservoir=lake, plant=plant, gravity=10), "iterative").objective == pytest.approx(
        0.01 * 40 * 46
    )


def test_the_model_is_built_once(monkeypatch, capsys):
    built, original = [], building.build_river
    monkeypatch.setattr(building, "build_river", lambda *given, **named: built.append(original(*given, **named)))
    case = hm.load(
        "head-sensitive-cascade", changes={f"plants.{name}.flow_limit": None for name in ("upper", "middle", "lower")}
    )
    result = hm.solve(case, "iterative", progress=True)
    assert (len(built), result.iterations > 2) == (1, True)
    assert "iterative" in capsys.readouterr().err
