"""Formulations: one variant per concern, and the builder that puts a river together from them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from hydromodels.algebra.commitment import add_reversibility, switching_costs
from hydromodels.algebra.end_value import add_end_value
from hydromodels.algebra.head import fixed_head, variable_head
from hydromodels.algebra.machine import MachineVariants, add_flow, add_machine, order_twins
from hydromodels.algebra.market import Response, chosen_response, sampled_response, smooth_response
from hydromodels.algebra.piecewise import gate_every_knot
from hydromodels.algebra.power import exact_power, expanded_power, piecewise_power
from hydromodels.algebra.reservoir import add_storage, add_water_balance, spill_cost
from hydromodels.algebra.selling import add_selling, periods_where_waste_may_pay
from hydromodels.case.hydraulics import refuse_idle_power, routes
from hydromodels.case.schema import PROFIT_ITEMS, Case, Key
from hydromodels.errors import HydroError
from hydromodels.loading.cases import Source, load
from hydromodels.memory import paused_collector
from hydromodels.text import suggestion

Extension: TypeAlias = Callable[[Any, Case], object]


@dataclass(frozen=True)
class Formulation(MachineVariants):
    """How to write a case as a model."""

    market: Response = sampled_response


MILP = Formulation(head=fixed_head, power=piecewise_power, commitment=pyo.Binary)
LP = replace(MILP, commitment=pyo.UnitInterval)
NLP = Formulation(head=variable_head, power=exact_power, commitment=pyo.Binary, market=smooth_response)
MINLP = replace(NLP, market=chosen_response)
EXPANDED = replace(MILP, head=variable_head, power=expanded_power)

BY_METHOD = {"lp": LP, "milp": MILP, "nlp": NLP}


def build_river(river: pyo.Block, case: Case, formulation: Formulation, shortcuts: bool) -> None:
    """Fill a block with the whole case. It gets an expression `profit`, and no objective.

    `shortcuts` speed up the search, but hold only while nobody adds to the model.
    """
    refuse_idle_power(case)
    periods = river.periods = pyo.RangeSet(0, case.horizon.periods - 1)
    river.case, river.formulation, river.shortcuts = case, formulation, shortcuts
    river.reservoir = pyo.Block(list(case.reservoirs))
    river.plant = pyo.Block(list(case.plants))
    river.pump = pyo.Block(list(case.pumps))
    machines = [(asset_block(river, key), machine) for key, machine in case.machines.items()]
    waterways = routes(case)
    may_waste = periods_where_waste_may_pay(case) if shortcuts else [True] * len(periods)

    for name, reservoir in case.reservoirs.items():
        add_storage(river.reservoir[name], periods, case, reservoir)
    for block, machine in machines:
        add_flow(block, periods, case, machine, formulation.commitment)
    for block, machine in machines:
        add_machine(block, river, case, machine, formulation, may_waste)
        if shortcuts and machine.units:
            order_twins(block, periods, machine)
    for name, pump in case.pumps.items():
        if pump.plant:
            add_reversibility(river.pump[name], river.plant[pump.plant], periods)
    for name in case.reservoirs:
        add_water_balance(river, case, name, waterways)

    plants, pumps = list(river.plant.values()), list(river.pump.values())
    river.generation = pyo.Expression(periods, rule=lambda _, t: sum(plant.power[t] for plant in plants))
    river.net_power = pyo.Expression(periods, rule=lambda b, t: b.generation[t] - sum(p.power[t] for p in pumps))
    river.added_profit = pyo.Expression(pyo.Any)
    river.profit = pyo.Expression(
        expr=add_selling(river, case, formulation.market, formulation.commitment)
        - sum(switching_costs(block, machine.commitment) for block, machine in machines if machine.commitment)
        - sum(spill_cost(river.reservoir[name], case, reservoir) for name, reservoir in case.reservoirs.items())
        + add_end_value(river, case, waterways)
    )
    river.own_variables = ComponentSet(river.component_objects(pyo.Var))
    river.own_constraints = ComponentSet(river.component_objects(pyo.Constraint))
    river.own_expressions = [] if shortcuts else [(e, e.expr) for e in river.component_data_objects(pyo.Expression)]
    river.stated_profit = [river.profit.expr]


def drop_shortcuts(river: pyo.Block) -> None:
    """Make a model that a method built for itself right for whatever has been added to it since."""
    if not river.shortcuts:
        return
    river.shortcuts = False
    for key, machine in river.case.machines.items():
        block = asset_block(river, key)
        if machine.units:
            block.twins_start_in_order.deactivate()
        for part in filter(lambda part: hasattr(part, "segmented"), block.block_data_objects()):
            gate_every_knot(part)
            river.own_variables.add(part.passed)
            river.own_constraints.update([part.segment_opens, part.segment_fills])


def asset_block(river: pyo.Block, key: Key) -> pyo.Block:
    return getattr(river, key.kind)[key.name]


def build_model(
    case: Case,
    formulation: Formulation,
    extend: Iterable[Extension] = (),
    block: pyo.Block | None = None,
    shortcuts: bool = True,
) -> pyo.Block:
    """A model that maximises profit; or, given a block, that block with the river in it."""
    extend = list(extend)
    river = pyo.ConcreteModel(name="hydromodels") if block is None else block
    with paused_collector():
        build_river(river, case, formulation, shortcuts and not extend)
        if block is None:
            river.objective = pyo.Objective(expr=river.profit, sense=pyo.maximize)
        for extension in extend:
            extension(river, case)
    return river


def formulation_for(method: str) -> Formulation:
    if method not in BY_METHOD:
        raise HydroError(f"method {method!r} is no single model; {suggestion(method, BY_METHOD)}")
    return BY_METHOD[method]


def extensions(extend: Extension | Iterable[Extension] | None) -> tuple[Extension, ...]:
    found = (extend,) if callable(extend) else tuple(extend or ())
    if not all(map(callable, found)):
        raise HydroError("extend takes functions of (model, case)")
    return found


def build(
    case: Source, method: str = "lp", *, extend: Iterable[Extension] = (), block: pyo.Block | None = None
) -> pyo.Block:
    """The case as a plain Pyomo model, for `method` "lp", "milp" or "nlp".

    Given an empty `block` of your own model, the river is built there and the objective is yours:
    use `block.profit` and `block.net_power[t]`.
    """
    if block is not None and (not hasattr(block, "is_indexed") or block.is_indexed() or not block.is_constructed()):
        raise HydroError("block must be one block of a concrete model, as in model.river = pyo.Block()")
    if block is not None and hasattr(block, "periods"):
        raise HydroError(f"the block {block.name} already has periods: give the river an empty block of its own")
    return build_model(load(case), formulation_for(method), extensions(extend), block, shortcuts=False)


def add_profit(model: pyo.Block, name: str, amount: Any) -> None:
    """Add a term to a river's profit. Results list it under `name`; terms of one name add up."""
    if name in PROFIT_ITEMS:
        raise HydroError(f"add_profit: {name!r} is an item of the package's own; choose another name")
    if not hasattr(model, "added_profit"):
        raise HydroError("add_profit: the first argument must be the model or block that holds the river")
    if name in model.added_profit:
        model.added_profit[name].set_value(model.added_profit[name].expr + amount)
    else:
        model.added_profit[name], as_stated = amount, model.profit.expr is model.stated_profit[0]
        model.profit.set_value(model.profit.expr + model.added_profit[name])
        if as_stated:
            model.stated_profit = [model.profit.expr]
