"""Which problems can be outlined, and their outlines."""

import numpy as np
import pyomo.environ as pyo

from hydromodels.case.hydraulics import head_matters, is_straight
from hydromodels.case.operating_units import MOST_MODES, Station, has_built_in_laws
from hydromodels.case.schema import Case
from hydromodels.engine.reformulating import reformulated
from hydromodels.engine.session import Session
from hydromodels.formulations import BASE, Formulation, exact_power, variable_head


def has_known_laws(case: Case) -> bool:
    """Only of the package's own production functions is it known what they can do between two samples."""
    return bool(case.machines) and all(has_built_in_laws(machine) for machine in case.machines.values())


def runs_by_modes(case: Case) -> bool:
    """Whether its difficulty lies in units or charts under moving heads, and they have few enough ways to run."""
    machines = case.machines.values()
    charted = any(machine.units or machine.law.knots for machine in machines)
    curved = any(head_matters(case, machine) or not is_straight(machine) for machine in machines)
    full = any(machine.commitment and machine.commitment.full_flow for machine in machines)
    return (
        charted
        and curved
        and not full
        and has_known_laws(case)
        and all(0 < Station(case, m).count <= MOST_MODES for m in machines)
    )


def _is_loosened(session: Session) -> bool:
    """Whether the user has lifted a limit of the case, on which tables of a machine's power rely."""
    for river in (river for river in session.rivers if not river.block.shortcuts):
        if any(not entry.active for made in river.block.own if made.ctype is pyo.Constraint for entry in made.values()):
            return True
        limits = [
            (b.volume, b.asset.volume_min.array, b.asset.volume_max.array) for b in river.block.reservoir.values()
        ]
        for block in river.machines.values():
            limits.append((block.flow, 0.0, block.asset.flow_ceiling))
            limits += [(block.unit[name].flow, 0.0, unit.flow_ceiling) for name, unit in block.asset.units.items()]
        for variable, least, most in limits:
            low, high = np.array([entry.bounds for entry in variable.values()], float).T
            if not ((low >= least) & (high <= most)).all():
                return True
    return any(
        not entry.is_integer() for river in session.rivers for _, on in river.switches() for entry in on.values()
    )


def has_base_model(exact: Session) -> bool:
    blocks = [block for river in exact.rivers for block in river.machines.values()]
    as_built = all(block.power_variant is exact_power and block.head_variant is variable_head for block in blocks)
    alike = len({river.case.horizon.periods for river in exact.rivers}) == 1
    known = all(has_known_laws(river.case) for river in exact.rivers)
    return as_built and alike and known and exact.is_exact and not exact.is_relaxed and not _is_loosened(exact)


def base_model_of(exact: Session, formulation: Formulation = BASE) -> Session:
    return reformulated(exact, formulation)
