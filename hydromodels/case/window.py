"""A part of a case's horizon, as a case of its own."""

from typing import Any

from pydantic import BaseModel

from hydromodels.case.schema import Case
from hydromodels.case.series.field import Values
from hydromodels.physics.data import FrozenDict

_BY_PERIOD = {("Supply", "curves"), ("Contract", "tariff_periods")}


def window(case: Case, first: int, stop: int) -> Case:
    """Periods `first` to `stop` - 1, with every series cut to them. The initial state is left as it was."""

    def cut(value: Any) -> Any:
        if isinstance(value, Values):
            return Values(value[first:stop])
        if isinstance(value, FrozenDict):
            return FrozenDict({name: cut(item) for name, item in value.items()})
        if not isinstance(value, BaseModel):
            return value
        return value.model_copy(
            update={
                name: item[first:stop] if item and (type(value).__name__, name) in _BY_PERIOD else cut(item)
                for name, item in value
            }
        )

    grid = case.grid
    start = None if grid.times is None else grid.times[first].to_pydatetime()
    horizon = {"periods": stop - first, "step_hours": grid.steps[first:stop], "start": start}
    return cut(case).model_copy(update={"horizon": case.horizon.model_copy(update=horizon)})
