"""A long horizon as a run of short ones."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from hydromodels.arrays import Array
from hydromodels.case.assets import Machine, Reservoir
from hydromodels.case.hydraulics import rough_mw_per_flow
from hydromodels.case.schema import Case, Key
from hydromodels.case.window import window
from hydromodels.engine.run import Attempt
from hydromodels.errors import HydroError
from hydromodels.judge.money import rough_worth
from hydromodels.judge.replay import Replay, River, Schedule
from hydromodels.judge.tables import by_asset, schedule_of
from hydromodels.judge.violations import hours_in_state
from hydromodels.loading.cases import Source
from hydromodels.methods.solving import finish, prepare
from hydromodels.physics.curves import Table
from hydromodels.physics.data import FrozenDict
from hydromodels.physics.delays import HM3_PER_FLOW_HOUR
from hydromodels.results.result import Result


class Carry:
    """Turns what has been decided so far into the opening state of the next window."""

    def __init__(self, case: Case) -> None:
        if case.horizon.start is None:  # any midnight keeps the windows' days in step with the whole
            case = case.model_copy(update={"horizon": case.horizon.model_copy(update={"start": datetime(2000, 1, 1)})})
        self.case, self.river = case, River(case)
        self.longest_delay = max(route.delay_hours for route in self.river.routes)
        listed = max((len(r.before) for r in self.river.routes if isinstance(r.before, tuple)), default=0)
        stated = (case.grid.steps[0],) * listed + case.horizon.steps_before
        self.earlier_steps = [self.longest_delay + 1, *stated[len(stated) - listed :]]
        mw_per_flow = sum(rough_mw_per_flow(case, m) for m in case.machines.values())
        self.priceless = 2 * mw_per_flow / HM3_PER_FLOW_HOUR * max(np.abs(rough_worth(case)).max(), 1)

    def window(self, decided: Schedule, first: int, stop: int) -> Case:
        case, part = self.case, window(self.case, first, stop)
        reservoirs, machines, horizon = dict(part.reservoirs), part.machines, part.horizon
        if first:
            so_far = Replay(self.river, decided)
            steps = np.array([*self.earlier_steps, *case.grid.steps[:first]])
            kept = int(np.searchsorted(steps[::-1].cumsum(), self.longest_delay)) + 1
            horizon = horizon.model_copy(update={"steps_before": tuple(steps[-kept:].tolist())})
            past = {
                route.key: self._past(route.before, decided.flow[route.key][:first])[-kept:]
                for route in self.river.routes
            }
            for name, reservoir in reservoirs.items():
                state = {
                    "volume_initial": float(so_far.volume[name][first - 1]),
                    "spill_before": past[Key("reservoir", name)],
                }
                reservoirs[name] = reservoir.model_copy(update=state)
            machines = {key: self._carried(so_far, key, machine, first, past[key]) for key, machine in machines.items()}
        if stop < case.horizon.periods:
            reservoirs = {name: self._aimed(name, reservoir, first, stop) for name, reservoir in reservoirs.items()}
        sections = {
            f"{kind}s": FrozenDict({k.name: m for k, m in machines.items() if k.kind == kind})
            for kind in ("plant", "pump")
        }
        return part.model_copy(update={"horizon": horizon, "reservoirs": FrozenDict(reservoirs), **sections})

    def _past(self, before: float | tuple[float, ...] | None, flow: Array) -> tuple[float, ...]:
        count = len(self.earlier_steps)
        earlier = ((0.0,) * count + before)[-count:] if isinstance(before, tuple) else (before or 0.0,) * count
        return (*earlier, *flow.tolist())

    def _carried(self, so_far: Replay, key: Key, machine: Machine, first: int, past: tuple[float, ...]) -> Machine:
        rules, grid = machine.commitment, self.case.grid
        if rules:
            starts, stops = so_far.switches(key)
            lasted = float(hours_in_state(grid.edges, starts | stops, rules)[first])
            today = int(starts[:first][grid.days[:first] == grid.days[first]].sum())
            state = {
                "on_before": bool(so_far.on[key][first - 1]),
                "hours_before": lasted if np.isfinite(lasted) else None,
                "starts_before": today + (rules.starts_before if grid.days[first] == 0 else 0),
            }
            rules = rules.model_copy(update=state)
        return machine.model_copy(update={"flow_before": past, "commitment": rules})

    def _aimed(self, name: str, reservoir: Reservoir, first: int, stop: int) -> Reservoir:
        """A window that ends early keeps its water value; without one, it aims at the line to the end volume."""
        goal = reservoir.volume_target if reservoir.volume_final is None else reservoir.volume_final
        update: dict[str, Any] = dict.fromkeys(("volume_final", "volume_target", "target_penalty"))
        if goal is not None and not reservoir.water_value and not any(name in cut.slopes for cut in self.case.cuts):
            edges = self.case.grid.edges
            aim = float(np.interp(edges[stop], (edges[first], edges[-1]), (reservoir.volume_initial, goal)))
            price = self.priceless if reservoir.volume_final is not None else reservoir.target_penalty or 0.0
            update["water_value"] = Table(((aim - 1, -price), (aim, 0.0), (aim + 1, 0.0)))
        return reservoir.model_copy(update=update)


class Joined:
    """The kept parts of the windows' results, laid end to end."""

    def __init__(self, case: Case) -> None:
        self.periods = case.horizon.periods
        self.schedule = Schedule({}, delivered=np.zeros(self.periods) if case.contract and case.market else None)
        self.model_power: dict[Key, Array] = {}
        self.water_values: dict[str, Array] = {}
        self.history: list[dict[str, Any]] = []
        self.notes: dict[str, None] = {}

    def add(self, result: Result, first: int, stop: int) -> None:
        def place(whole: dict[Any, Array], part: dict[Any, Array]) -> None:
            for key, values in part.items():
                whole.setdefault(key, np.zeros(self.periods, values.dtype))[first:stop] = values[: stop - first]

        whole, part = self.schedule, schedule_of(result)
        place(whole.flow, part.flow)
        place(whole.on, part.on)
        for name, flows in part.unit_flow.items():
            place(whole.unit_flow.setdefault(name, {}), flows)
        if whole.delivered is not None and part.delivered is not None:
            whole.delivered[first:stop] = part.delivered[: stop - first]
        for kind, table in (("plant", result.plants), ("pump", result.pumps)):
            place(self.model_power, {Key(kind, name): p for name, p in by_asset(table, kind, "model_power").items()})
        place(self.water_values, by_asset(result.reservoirs, "reservoir", "water_value"))
        row = {"first_period": first, "status": result.status, "seconds": result.seconds}
        self.history.append({"iteration": len(self.history) + 1, **row})
        self.notes |= dict.fromkeys(result.notes)

    def attempt(self, river: River) -> Attempt:
        return Attempt(
            "not_converged" if any(row["status"] == "not_converged" for row in self.history) else "feasible",
            Replay(river, self.schedule),
            model_power=self.model_power,
            water_values=self.water_values,
            iterations=len(self.history),
            history=tuple(self.history),
        ).noting(f"Joined from {len(self.history)} windows.", *self.notes)


def roll(
    case: Source, method: str = "auto", *, keep_hours: float = 24, lookahead_hours: float = 24, **options: Any
) -> Result:
    """Solve window by window, and replay the joined schedule as a whole.

    Each window covers keep_hours + lookahead_hours, and keeps its first part. Volumes, water in transit,
    ramps, commitment and time in state carry over. `options` apply to each window.
    """
    if not keep_hours > 0 or not lookahead_hours >= 0:
        raise HydroError("keep_hours must be positive, and lookahead_hours cannot be negative")
    if options.pop("extend", None):
        raise HydroError("roll takes no extend, since each window counts its periods anew")
    if method == "auto":
        options = {"bound": False, **options}  # a window's bound says nothing of the whole
    run = prepare(case, method, (), options)
    case, carry, joined = run.case, Carry(run.case), Joined(run.case)
    edges, periods, first = case.grid.edges, case.horizon.periods, 0
    with run.progress_bar("roll", periods) as progress:
        while first < periods:
            kept, stop = (
                int(np.clip(np.searchsorted(edges, edges[first] + hours - 1e-7), first + 1, periods))
                for hours in (keep_hours, keep_hours + lookahead_hours)
            )
            result = finish(prepare(carry.window(joined.schedule, first, stop), method, (), options), method)
            if result.profit is None:
                where = f"The window of periods {first}-{stop - 1} has no schedule; a longer look-ahead may help."
                notes = [where, *(f"In that window, counted from 0: {note}" for note in result.notes)]
                # After the first window, earlier decisions may be at fault rather than the case.
                status = "not_converged" if first else result.status
                return replace(result, case=case, status=status, notes=notes, seconds=run.clock.elapsed)
            joined.add(result, first, kept)
            progress.update(kept - first)
            first = kept
    return joined.attempt(run.river).result(case, method, run.clock)
