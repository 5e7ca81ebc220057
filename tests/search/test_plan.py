"""Which steps and bounds each kind of river gets."""

import pytest

import hydromodels as hm
from hydromodels.search.plan import Features, Plan, plan_for
from tests.producers import producer, smooth

SEARCH = ("start", "relax", "commit", "load", "improve")
LARGE = {"unit_periods": 2000, "asset_periods": 4000}
UNITS = {"has_choices": True, "has_curves": True, "has_charts": True}

LAGRANGIAN_FIRST, FACTORABLE_FIRST = ("lagrangian", "factorable"), ("factorable", "lagrangian")


@pytest.mark.parametrize(
    ("features", "samples", "steps", "bounds", "both"),
    [
        ({}, False, ("start", "polish"), FACTORABLE_FIRST, True),
        (LARGE, False, ("start", "polish"), LAGRANGIAN_FIRST, False),
        ({"has_choices": True}, True, (*SEARCH, "polish"), FACTORABLE_FIRST, True),
        ({"has_choices": True, "has_reserves": True}, True, SEARCH, LAGRANGIAN_FIRST, False),
        ({"has_choices": True, "is_on_or_off": True}, True, ("swarm", *SEARCH, "polish"), FACTORABLE_FIRST, True),
        (UNITS, True, SEARCH, LAGRANGIAN_FIRST, False),
        (UNITS | LARGE, True, SEARCH, LAGRANGIAN_FIRST, False),
        (UNITS | {"unit_periods": 60}, True, (*SEARCH, "polish"), LAGRANGIAN_FIRST, True),
        ({"has_choices": True, "has_base_model": False}, False, (*SEARCH, "polish"), ("factorable",), True),
        ({"has_base_model": False, "is_exact": False}, False, ("start", "polish"), (), True),
    ],
)
def test_the_plan(features, samples, steps, bounds, both):
    assert plan_for(Features(**features)) == Plan(samples, (*steps, "finish"), bounds, both)


def test_features_are_read_from_the_case():
    assert Features.of(hm.load(smooth(1, 2, 10)), None) == Features(unit_periods=20, asset_periods=40)
    case = hm.load(producer(0, 1, 10))
    units = len(case.plants["P0"].units)
    assert Features.of(case, None) == Features(**UNITS, unit_periods=10 * units, asset_periods=20)
