"""Everything that is decided before the first step: clusters, grid and time step."""

from dataclasses import dataclass, fields
from functools import cached_property
from math import ceil

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.density.blending import Blending, choose_blending
from hybridagg.density.clusters import Clusters, cluster
from hybridagg.density.coefficients import separate
from hybridagg.density.cohorts import Coefficients, cohorts
from hybridagg.density.conditions import Bounds, Conditions, Inputs, conditions_of
from hybridagg.density.field import Field, stack
from hybridagg.density.grid import Grid
from hybridagg.density.parcels import Parcels, merge
from hybridagg.density.phases import System, build_system
from hybridagg.density.probing import Prober
from hybridagg.density.scales import Scales, measure
from hybridagg.density.scheme import RateScheme, Scheme
from hybridagg.density.sizing import Budget, Sizer
from hybridagg.errors import InputError
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression
from hybridagg.scenario.scenario import Scenario

MOST_CLUSTERS = 5000
MOST_STEPS = 20_000_000

_CLUSTERS_BY_STATES = (120, 240, 240, 24)
_BUDGET = Budget(ample=40_000, most=800_000)
_DIFFUSION_OF_RATES = 5
"""For each state, a scheme of rates blurs so much that it has use for this many times fewer clusters."""
_SETTINGS = 3
_PROBES = 96
_LONG_RUN_STEPS = 20_000
"""Longer runs get fewer clusters, down to an eighth, so that a year takes minutes."""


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
    """The load's usual cycle."""
    conditions: Conditions
    probes: list[Parcels]
    """As many points in each phase that units were seen in."""

    def field(self, inputs: Inputs) -> Field:
        return Field(self.system, self.grid, {**self.coefficients, **inputs})

    def steps(self, dt: float) -> tuple[int, float]:
        count = max(ceil(dt / self.time_step - 1e-9), 1)
        return count, dt / count

    @cached_property
    def blending(self) -> Blending:
        return choose_blending(self.field, self.conditions, self.probes, self.time_step)

    @property
    def has_arrivals(self) -> bool:
        return self.groups[-1].clusters.cohort.arrives

    @property
    def cluster_count(self) -> int:
        return int(self.grid.width.shape[2])


def make_plan(scenario: Scenario, scheme: Scheme, bounds: Bounds, fineness: float) -> Plan:
    """`fineness` refines the automatic choices together: 2 should halve the error."""
    options = scenario.solver
    if (options.clusters or 0) > MOST_CLUSTERS:
        cause = f"{options.clusters:,} clusters are more than the limit of {MOST_CLUSTERS:,}"
        raise InputError(cause, "Ask for fewer, or use the scheme 'units'", place="solver.clusters")
    separated, everyone = separate(scenario.load), list(cohorts(scenario))
    if not everyone:
        raise InputError("There are no units", "Give a population, or arrivals within the run")
    coefficients = Coefficients(separated)
    sampled = coefficients.by_name(np.hstack([coefficients(c.sample) for c in everyone]))

    def ever_positive(dwell: Expression) -> bool:
        return bool(np.any(Kernel([dwell])(sampled)[0] > 0))

    system = build_system(separated.load, ever_positive)
    conditions = conditions_of(scenario, bounds)
    settings: list[Inputs] = [*conditions.representatives(_SETTINGS)]
    prober = Prober(system, coefficients, settings, scenario.duration)
    effort = _effort(scenario, system, scheme)
    most = _CLUSTERS_BY_STATES[len(scenario.load.states)] * effort * fineness**1.5
    if isinstance(scheme, RateScheme):
        most /= _DIFFUSION_OF_RATES ** max(len(scenario.load.states), 1)
    most = min(max(most, 6), MOST_CLUSTERS / 5)
    seed = options.seed or 0

    groups: list[Group] = []
    measured: list[Scales] = []
    probes: list[Parcels] = []
    for cohort in everyone:
        made = cluster(
            prober, cohort, count=options.clusters, most=most, fineness=fineness, seed=seed
        )
        first = sum(len(group.clusters) for group in groups)
        varied = system.is_random or not cohort.steady
        each = max(ceil(_PROBES * (1 + 3 * varied) / len(made)), 1 + 7 * varied)
        units, table = (
            cohort.sample.take(made.members(each)),
            made.coefficients.repeat(each, axis=1),
        )
        seen = prober.survey(cohort, units, table)
        owner = np.tile(np.arange(len(made)).repeat(each), len(settings))
        measured.append(measure(seen, owner, len(settings), steady=cohort.steady))
        cycle = [p.take(np.flatnonzero(p.source < len(units))) for p in seen.late_paths]
        groups.append(Group(made, first, [p.but(cluster=first + owner[p.source]) for p in cycle]))
        probes += [p.but(cluster=first + owner[p.source]) for p in seen.paths]

    scales = _side_by_side(measured)
    values = coefficients.by_name(np.hstack([group.clusters.coefficients for group in groups]))
    spread = np.concatenate([group.clusters.spread for group in groups])
    time_step = _time_step(scenario, scales, fineness)
    dwell = stack(Kernel(system.dwell_times.expressions)(values), len(spread))
    names = [state.name for state in scenario.load.states]
    sizer = Sizer(
        system,
        scales,
        min(time_step, scenario.output_step),
        isinstance(scheme, RateScheme),
        scenario.duration,
        np.where(np.isfinite(dwell), dwell, 0).max(axis=0, initial=0),
        {names.index(name): size for name, size in options.cell_size.items()},
    )
    more = effort * fineness ** (len(names) + 1)
    grid = sizer.grid(spread, Budget(_BUDGET.ample * more, _BUDGET.most * more), fineness)
    probes = [p.take(np.linspace(0, len(p) - 1, 256).astype(int)) for p in merge(probes)]
    return Plan(
        scenario, scheme, system, groups, values, grid, time_step, scales.period, conditions, probes
    )


def _effort(scenario: Scenario, system: System, scheme: Scheme) -> float:
    """The share of the usual clusters and cells that can be afforded, where each costs more."""
    steps = scenario.duration / min(scenario.output_step, 1 / 30)
    effort = min(max(_LONG_RUN_STEPS / steps, 1 / 8), 1)
    return effort / 4 if system.is_random or system.has_draws else effort


def _time_step(scenario: Scenario, scales: Scales, fineness: float) -> float:
    longest = scenario.solver.time_step
    if longest is None:
        longest = min(scales.step, scenario.duration / 48) / fineness
        longest = scenario.output_step / max(ceil(scenario.output_step / longest - 0.25), 1)
    if scenario.duration / longest > MOST_STEPS:
        raise InputError(
            f"Steps of {longest * 3600:.3g} s would be more than the limit of {MOST_STEPS:,}",
            "Shorten the duration or set a longer time_step",
            place="solver.time_step",
        )
    return longest


def _side_by_side(parts: list[Scales]) -> Scales:
    by_cluster = [f.name for f in fields(Scales) if f.name not in ("step", "period", "span")]
    arrays: dict[str, Floats] = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-1)
        for name in by_cluster
    }
    span = np.max([part.span for part in parts], axis=0)
    return Scales(min(part.step for part in parts), parts[0].period, span=span, **arrays)
