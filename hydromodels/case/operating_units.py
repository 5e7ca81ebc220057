"""The ways to run a machine: which units turn, on which concave stretch of their curves, and at what loads."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, groupby, pairwise, product
from math import comb, inf, prod

import numpy as np

from hydromodels.arrays import Array, Span
from hydromodels.case.assets import Machine, volume_span
from hydromodels.case.hydraulics import (
    commitment_of,
    head_at_volume,
    net_head_span,
    power_span,
    sample_heads,
    unit_head_spans,
    unit_power_spans,
)
from hydromodels.case.schema import Case
from hydromodels.physics.production import Production

MOST_MODES = 300
_DENT = 4e-3  # of a unit's full power: a curve that dips below its chord by less still counts as concave
_BULGE = 3e-4  # the same, for how far it may rise above the chord between two knots
_NEARLY_BEST = 5e-4


@dataclass(frozen=True, eq=False)
class OperatingUnit:
    """A unit; or a whole machine that has none. Limits by period hold while it runs."""

    name: str
    group: str  # wheels of one group can stand in for each other
    law: Production
    penstock: str | None
    span: Span
    zones: tuple[tuple[float, float], ...]
    heads: Span
    flow_min: Array
    flow_max: Array
    power_min: Array
    power_max: Array  # infinite where it cannot bind

    @cached_property
    def is_limited(self) -> bool:
        """Whether its range of flows depends on the head."""
        ranges = {self.law.flow_range(head) for head in sample_heads(self.law, self.heads).tolist()}
        return bool(self.power_min.any() or np.isfinite(self.power_max).any()) or ranges != {self.law.flow_span}

    @property
    def ranges(self) -> list[Span]:
        """Those of its flow, between the forbidden zones."""
        edges = [-inf, *(edge for zone in self.zones for edge in zone), inf]
        spans = ((max(a, self.span[0]), min(b, self.span[1])) for a, b in zip(edges[::2], edges[1::2], strict=True))
        return [(low, high) for low, high in spans if low <= high]


def operating_units(case: Case, machine: Machine) -> list[OperatingUnit]:
    def binding(most: Array, span: Span) -> Array:
        return np.where(most < span[1], most, inf)

    zero = np.zeros(case.horizon.periods)
    if not machine.units:
        rules = commitment_of(case, machine)
        least = np.maximum(rules.flow_min.array, machine.law.flow_span[0]) if rules else zero
        cap = binding(machine.power_max.array, power_span(case, machine)) if machine.power_max else zero + inf
        span, most = (
            (float(least.min()), machine.flow_ceiling),
            np.minimum(machine.flow_max.array, machine.flow_ceiling),
        )
        zones, floor = (rules.forbidden_zones, rules.power_min.array) if rules else ((), zero)
        heads = np.nan_to_num(net_head_span(case, machine)).tolist()
        return [OperatingUnit("", "", machine.law, None, span, zones, (heads[0], heads[1]), least, most, floor, cap)]
    found, spans, powers = [], unit_head_spans(case, machine), unit_power_spans(case, machine)
    for name, unit in machine.units.items():
        rules = unit.commitment
        zones = rules.forbidden_zones if rules else ()
        least = np.maximum(rules.flow_min.array if rules else zero, unit.flow_span[0])
        heads = np.nan_to_num(spans[name]).tolist()
        limits = least, unit.flow_max, unit.power_min, binding(unit.power_max, powers[name])
        group = name if zones or unit.flow_ramp else unit.group
        found.append(
            OperatingUnit(
                name, group, unit.law, unit.keys.penstock, unit.flow_span, zones, (heads[0], heads[1]), *limits
            )
        )
    return found


class Station:
    """A mode is a path through operating points, along which the most productive water is added first."""

    def __init__(self, case: Case, machine: Machine) -> None:
        self.case, self.machine, self.wheels = case, machine, operating_units(case, machine)
        self.sign = 1 if machine.generates else -1
        runs = groupby(range(len(self.wheels)), lambda j: self.wheels[j].group)
        self.groups = [list(members) for _, members in runs]

    def heads(self, flows: Array, gross_head: Array) -> list[Array]:
        """Each wheel's net head. The first axis of `flows` is by wheel."""
        net_head = self.machine.net_head(gross_head, flows.sum(axis=0))
        if not self.machine.penstocks:
            return [net_head] * len(self.wheels)
        by_name = {wheel.name: flow for wheel, flow in zip(self.wheels, flows, strict=True)}
        return list(self.machine.unit_heads(net_head, by_name).values())

    def powers(self, flows: Array, gross_head: Array) -> Array:
        """Each wheel's MW."""
        pairs = zip(self.wheels, flows, self.heads(flows, gross_head), strict=True)
        return np.array([wheel.law.power(flow, head, self.case.gravity) + 0 * head for wheel, flow, head in pairs])

    def _gain(self, flows: Array, volume: float | None = None) -> Array:
        """The machine's MW made, or less those used, with all its losses."""
        volume = self.case.reservoirs[self.machine.upstream].volume_initial if volume is None else volume
        total = flows.sum(axis=0)
        head = np.nan_to_num(head_at_volume(self.case, self.machine, total, volume)) + 0 * total
        return self.sign * self.powers(flows, head).sum(axis=0)

    @cached_property
    def stretches(self) -> list[list[Array]]:
        """For each group, the knots of each concave stretch."""
        found = []
        for first, *_ in self.groups:
            wheel, stretches = self.wheels[first], []
            for low, high in wheel.ranges:
                knots = np.unique(np.clip([*wheel.law.knots, low, high], low, high))
                flows = np.union1d(knots, np.linspace(low, high, 17))
                alone = self._gain(np.eye(len(self.wheels))[:, [first]] * flows)
                keep = _telling(flows, alone, np.isin(flows, knots))
                stretches += [flows[keep][part] for part in _concave_parts(flows[keep], alone[keep])]
            found.append(stretches)
        return found

    @property
    def count(self) -> int:
        return (
            prod(comb(len(s) + len(group), len(group)) for s, group in zip(self.stretches, self.groups, strict=True))
            - 1
        )

    def _path(self, states: list[Array | None]) -> Array:
        """Wheels (rows) by points. Like wheels on one stretch share the load equally."""
        teams: dict[tuple[str, int], list[int]] = {}
        for j, knots in enumerate(states):
            if knots is not None:
                teams.setdefault((self.wheels[j].group, id(knots)), []).append(j)
        ahead = [(members, list(states[members[0]][1:])) for members in teams.values()]  # type: ignore[index]
        points = [np.array([0.0 if knots is None else knots[0] for knots in states])]
        while ahead := [(members, knots) for members, knots in ahead if knots]:
            trials = np.tile(points[-1][:, None], len(ahead) + 1)
            for k, (members, stops) in enumerate(ahead):
                trials[members, k] = stops[0]
            best = 0
            if len(ahead) > 1:
                gains, flows = self._gain(trials), trials.sum(axis=0)
                best = int(np.argmax((gains[:-1] - gains[-1]) / (flows[:-1] - flows[-1])))
            points.append(trials[:, best])
            ahead[best][1].pop(0)
        return np.array(points).T

    @cached_property
    def paths(self) -> list[tuple[Array, Array]]:
        """For each mode, which wheels run, and its points."""
        choices = [
            combinations_with_replacement([*stretches, None], len(group))
            for stretches, group in zip(self.stretches, self.groups, strict=True)
        ]
        modes = [[state for group in choice for state in group] for choice in product(*choices)][:-1]
        return [(np.array([state is not None for state in states]), self._path(states)) for states in modes]

    def useful_paths(self) -> list[tuple[Array, Array]]:
        """Without the parts that another mode beats at the same flow. They serve only rules that tell units apart."""
        totals = [points.sum(axis=0) for _, points in self.paths]
        flows = np.unique(np.concatenate([*totals, *((total[1:] + total[:-1]) / 2 for total in totals)]))
        wanted = np.zeros((len(totals), len(flows)), bool)
        for volume in volume_span(self.case.reservoirs[self.machine.upstream]):
            curves = zip(totals, (self._gain(points, volume) for _, points in self.paths), strict=True)
            gains = np.array([np.interp(flows, total, gain, -inf, -inf) for total, gain in curves])
            wanted |= gains >= gains.max(axis=0) - _NEARLY_BEST * np.abs(gains.max(axis=0))
        found = []
        for (running, points), total, best_at in zip(self.paths, totals, wanted, strict=True):
            if best_at.any():
                first = np.searchsorted(total, flows[best_at][0], "right") - 1
                found.append((running, points[:, first : np.searchsorted(total, flows[best_at][-1]) + 1]))
        return found


def _telling(flows: Array, gains: Array, is_knot: Array) -> Array:
    """The samples that a line through them cannot do without. The law's own knots are taken first."""
    keep, size = np.isin(np.arange(len(flows)), [0, len(flows) - 1]), _BULGE * np.abs(gains).max()
    for pool, tolerance in ((is_knot, size / 3), (True, size)):
        while (errors := pool * np.abs(gains - np.interp(flows, flows[keep], gains[keep]))).max() > tolerance:
            keep[errors.argmax()] = True
    return keep


def _concave_parts(flows: Array, gains: Array) -> list[slice]:
    """Cut a curve at its deepest dents, until no chord passes far above it."""

    def cuts(first: int, last: int) -> list[int]:
        x, y = flows[first : last + 1], gains[first : last + 1]
        chords = (np.interp(x, x[[a, b]], y[[a, b]], -inf, -inf) for a in range(len(x)) for b in range(a + 2, len(x)))
        dents = np.max([y, *chords], axis=0) - y
        if dents.max() <= _DENT * np.abs(gains).max():
            return []
        deepest = first + int(dents.argmax())
        return [*cuts(first, deepest), deepest, *cuts(deepest, last)]

    return [slice(a, b + 1) for a, b in pairwise([0, *cuts(0, len(flows) - 1), len(flows) - 1])]


def has_built_in_laws(machine: Machine) -> bool:
    return all(law.is_built_in for law in [unit.law for unit in machine.units.values()] or [machine.law])


def tells_units_apart(case: Case, machine: Machine) -> bool:
    """Whether some rule, limit or cost concerns single units, so that a model cannot leave them out."""
    if not machine.units:
        return False
    keys = ("available", "available_power", "flow_max", "flow_ramp", "commitment")
    units = machine.units.values()
    ruled = any(any(unit.variable_cost) or any(getattr(unit.keys, key) for key in keys) for unit in units)
    watched = not all(
        component.treats_units_alike and component.is_built_in() for component in case.components.values()
    )
    return ruled or watched or any(wheel.is_limited for wheel in operating_units(case, machine))
