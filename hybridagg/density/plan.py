"""Everything that is decided before the first step: clusters, grid and time step."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.density.aliasing import measure_aliasing
from hybridagg.density.blending import Blending, choose_blending
from hybridagg.density.clusters import Clusters
from hybridagg.density.coefficients import separate
from hybridagg.density.cohorts import Coefficients, Cohort, cohorts
from hybridagg.density.conditions import Bounds, Conditions, Inputs, conditions_of
from hybridagg.density.counters import find_counters
from hybridagg.density.division import Division
from hybridagg.density.effort import affordable_share, is_calm, is_commanded_often, slow_inputs
from hybridagg.density.field import Field, stack
from hybridagg.density.grid import Grid
from hybridagg.density.parcels import Parcels, merge
from hybridagg.density.phases import System, build_system
from hybridagg.density.probing import Prober
from hybridagg.density.scales import Scales, measure, side_by_side
from hybridagg.density.scheme import RateScheme, Scheme
from hybridagg.density.sizing import MOST_BLUR, USUAL_BLUR, Budget, Sized, Sizer
from hybridagg.density.timing import choose_step, equal_steps, warn_if_too_long
from hybridagg.errors import InputError, warn
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression
from hybridagg.scenario.scenario import Scenario

_CELLS = 40_000, 800_000
"""The usual `Budget`."""
_ATTEMPTS, _BEARABLE_EXCESS = 3, 1.5
_MOST_SURPLUS = 4
"""The budget grows with the clusters that a user asks for, up to this many times."""
_SETTINGS = 3
_USUAL_STEPS_OF_A_CYCLE = 80
_PROBES = 96


@dataclass(frozen=True, eq=False)
class Group:
    """The clusters of one cohort, which are numbered from `first`."""

    clusters: Clusters
    first: int
    cycle: list[Parcels]
    """Points along the last cycle of each cluster under the first inputs, weighted by time."""


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    scheme: Scheme
    system: System
    groups: list[Group]
    coefficients: dict[str, Values]
    grid: Grid
    time_step: float
    """The longest step. A longer stretch is cut into equal ones."""
    period: float
    """The load's usual cycle, or else the time for which probes were followed."""
    cycles: bool
    conditions: Conditions
    probes: list[Parcels]
    """As many points in each phase that units were seen in."""

    def field(self, inputs: Inputs) -> Field:
        return Field(self.system, self.grid, {**self.coefficients, **inputs})

    def steps(self, dt: float) -> tuple[int, float]:
        return equal_steps(dt, self.time_step)

    @property
    def usual_step(self) -> float:
        """The step between two rows, where no input or command cuts it."""
        return self.steps(self.scenario.output_step)[1]

    @cached_property
    def blending(self) -> Blending:
        calm = is_calm(self.scenario, self.system, self.conditions)
        return choose_blending(self.field, self.conditions, self.probes, self.time_step, calm=calm)

    @property
    def has_arrivals(self) -> bool:
        return self.groups[-1].clusters.cohort.arrives

    @property
    def cluster_count(self) -> int:
        return int(self.grid.width.shape[2])


def make_plan(scenario: Scenario, scheme: Scheme, bounds: Bounds, fineness: float) -> Plan:
    """`fineness` refines the automatic choices together: 2 should halve the error."""
    options = scenario.solver
    if not (everyone := list(cohorts(scenario))):
        raise InputError("There are no units", "Give a population, or arrivals within the run")
    conditions = conditions_of(scenario, bounds)
    prober = _prober(scenario, everyone, conditions)
    system, states = prober.system, len(scenario.load.states)
    effort = affordable_share(scenario, system, conditions)
    continuous = isinstance(scheme, RateScheme)
    division = Division(scenario, prober, everyone, conditions, fineness, continuous=continuous)
    made, commanded = division.first(effort), not options.time_step
    for attempts_left in reversed(range(_ATTEMPTS)):
        groups, scales, probes = _probe(prober, made, conditions.ramps, commanded=commanded)
        values = prober.coefficients.by_name(np.hstack([own.coefficients for own in made]))
        spread = np.concatenate([own.spread for own in made])
        time_step = choose_step(scenario, scales, fineness, continuous=continuous)
        sizer = _sizer(
            scenario, system, conditions, scales, values, time_step, fineness, continuous=continuous
        )
        share = effort * fineness ** (states + 1) * min(division.surplus, _MOST_SURPLUS)
        if everyone[0].steady and states > 1:  # The search for it takes several cycles of steps.
            share *= min(max(_USUAL_STEPS_OF_A_CYCLE * sizer.dt * fineness / scales.period, 0.1), 1)
        sized = sizer.size(spread, Budget(*(share * cells for cells in _CELLS)))
        # Clusters that the grid would blur together are better spent on a finer grid.
        excess = sized.blur / sized.needed
        if excess < _BEARABLE_EXCESS or not (attempts_left and division.can_shrink):
            break
        made = division.fewer(min(excess**0.7, 4))  # Fewer can also bear more blur.
    if not (continuous or sizer.scattered) and fineness >= 1:
        _warn_if_coarse(sized, crowded=division.surplus > 1 and not options.cell_size)
    if options.time_step and not continuous:
        warn_if_too_long(sizer.dt, scales)
    return Plan(
        scenario,
        scheme,
        system,
        groups,
        values,
        sized.grid,
        time_step,
        scales.period,
        bool(scales.cycling.any()),
        conditions,
        probes,
    )


def _warn_if_coarse(sized: Sized, *, crowded: bool) -> None:
    if crowded and sized.blur > max(2 * sized.needed, USUAL_BLUR):
        warn(
            "The grid had to be coarse to fit so many clusters, so the result may be worse than "
            "with fewer. For more accuracy set a tolerance, which refines both together."
        )
    elif sized.blur > 2 * MOST_BLUR:
        warn(
            "The grid had to be coarse to fit, so sharp changes are smoothed. Set a tolerance to "
            "learn the error, or compare with the scheme 'units'."
        )


def _prober(scenario: Scenario, everyone: list[Cohort], conditions: Conditions) -> Prober:
    separated = separate(scenario.load)
    coefficients = Coefficients(separated)
    sampled = coefficients.by_name(np.hstack([coefficients(c.sample) for c in everyone]))

    def ever_positive(dwell: Expression) -> bool:
        return bool(np.any(Kernel([dwell])(sampled)[0] > 0))

    settings: list[Inputs] = [*conditions.representatives(_SETTINGS)]
    first_states = np.hstack([c.first_states(c.sample.take(slice(1024))) for c in everyone])
    inputs = dict(zip(conditions.names, conditions.table, strict=True))
    counters = find_counters(separated.load, first_states, {**sampled, **inputs})
    tallies = separated.load.tallies if everyone[0].steady else []
    moving = [i for i in tallies if any(mode.flow[i] != 0 for mode in separated.load.modes)]
    system = build_system(separated.load, ever_positive, counters, moving)
    tour = dict(zip(conditions.names, conditions.tour, strict=True))
    sent = frozenset(scenario.commands)
    return Prober(system, coefficients, settings, scenario.duration, tour, sent)


def _probe(
    prober: Prober, made: list[Clusters], ramps: Mapping[str, Floats], *, commanded: bool
) -> tuple[list[Group], Scales, list[Parcels]]:
    """Follow a few units of each cluster, for its cycle, its scales, and points on its paths."""
    groups: list[Group] = []
    measured, probes, settings = [], [], len(prober.settings)
    for own in made:
        cohort, first = own.cohort, sum(len(group.clusters) for group in groups)
        varied = prober.system.is_random or not cohort.steady
        each = max(ceil(_PROBES * (1 + 3 * varied) / len(own)), 1 + 7 * varied)
        units = cohort.sample.take(own.members(each))
        table = own.coefficients.repeat(each, axis=1)
        seen = prober.survey(cohort, units, table)
        owner = np.tile(np.arange(len(own)).repeat(each), settings)
        surveys = [seen]
        if commanded and prober.needs_commanding(seen):
            surveys.append(prober.survey(cohort, units, table, commanded=True))
        aliasing = tuple(measure_aliasing(s, own.weight[owner], settings, ramps) for s in surveys)
        measured.append(measure(seen, owner, own.weight, settings, aliasing, steady=cohort.steady))
        cycle = [p.take(np.flatnonzero(p.source < len(units))) for p in seen.late_paths]
        groups.append(Group(own, first, [p.but(cluster=first + owner[p.source]) for p in cycle]))
        probes += [p.but(cluster=first + owner[p.source]) for p in seen.paths]
    probes = [p.take(np.linspace(0, len(p) - 1, 256).astype(int)) for p in merge(probes)]
    return groups, side_by_side(measured), probes


def _sizer(
    scenario: Scenario,
    system: System,
    conditions: Conditions,
    scales: Scales,
    values: dict[str, Values],
    time_step: float,
    fineness: float,
    *,
    continuous: bool,
) -> Sizer:
    waits = [stack(Kernel(p.waits.expressions)(values), len(scales.cycling)) for p in system.phases]
    dwell = np.array([np.where(np.isfinite(w), w, 0).max(axis=0, initial=0) for w in waits])
    names = [state.name for state in scenario.load.states]
    given = {names.index(name): size for name, size in scenario.solver.cell_size.items()}
    _, dt = equal_steps(scenario.output_step, time_step)
    scattered = system.is_random or is_commanded_often(scenario)
    rests = bool(slow_inputs(system, conditions)) and float(scales.cycling.mean()) < 0.9
    drifting = bool(scales.cycling.any()) and (rests or is_calm(scenario, system, conditions))
    return Sizer(
        system,
        scales,
        dt,
        continuous,
        scattered,
        drifting,
        fineness,
        scenario.duration,
        dwell,
        given,
    )
