"""Starting points: giving one model the values of another, or of a schedule."""

import numpy as np
import pyomo.environ as pyo

from hydromodels.algebra.limits import fill_full_flow
from hydromodels.algebra.piecewise import fill_choice, fill_segments
from hydromodels.arrays import Array
from hydromodels.case.schema import Key
from hydromodels.engine.session import Session
from hydromodels.formulations import asset_block
from hydromodels.judge.money import trade_of
from hydromodels.judge.replay import Replay


def _store(variable: pyo.Var, values: Array) -> None:
    for entry, value in zip(variable.values(), np.asarray(values, float).tolist(), strict=True):
        if not entry.fixed:
            entry.set_value(value, skip_validation=True)


def adopt(session: Session, other: pyo.Block) -> Array:
    """Start from the values that another formulation of the same case holds."""
    for source in other.component_objects(pyo.Var):
        target = session.model.find_component(source)
        if target is not None and target.ctype is pyo.Var:
            for index, entry in source.items():
                if index in target and not target[index].fixed:
                    target[index].set_value(entry.value, skip_validation=True)
    return _complete(session)


def adopt_replay(session: Session, replayed: Replay) -> Array:
    """Start from a replayed schedule."""
    for name, block in session.river.reservoir.items():
        _store(block.volume, replayed.volume[name])
        _store(block.spill, replayed.flow[Key("reservoir", name)])
    for key in session.case.machines:
        block = asset_block(session.river, key)
        _store(block.flow, replayed.flow[key])
        if block.on.ctype is pyo.Var:
            _store(block.on, replayed.on[key])
    for name, flows in replayed.unit_flow.items():
        for unit, flow in flows.items():
            _store(session.river.plant[name].unit[unit].flow, flow)
            _store(session.river.plant[name].unit[unit].on, flow > 0)
    if session.case.market and session.case.market.responds:
        _store(session.river.market.sold, trade_of(replayed).sold)
    _complete(session)
    for key in session.case.machines:
        fill_full_flow(asset_block(session.river, key))
    return session.reading.values()


def _complete(session: Session) -> Array:
    """Set the variables whose meaning differs between formulations from those that they share."""
    for block in session.river.block_data_objects():
        if hasattr(block, "segmented"):
            fill_segments(block)
    market = session.case.market
    if market and not market.stepped and hasattr(session.river.market, "chosen"):
        fill_choice(session.river.market, session.river.market.sold)
    return session.reading.values()
