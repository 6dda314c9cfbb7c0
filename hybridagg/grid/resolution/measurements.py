"""All that is measured of a scenario before a resolution is chosen."""

from dataclasses import dataclass

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.grid.equations.coefficients import Coefficients, separate
from hybridagg.grid.equations.counters import find_counters
from hybridagg.grid.equations.phases import System, build_system, require_few_states
from hybridagg.grid.resolution.behaviour import Behaviour, measure_behaviour, standardised
from hybridagg.grid.resolution.clusters import spread_by_count
from hybridagg.grid.resolution.cohorts import Cohort, cohorts
from hybridagg.grid.resolution.input_samples import Bounds, InputSamples, sample_inputs
from hybridagg.grid.resolution.pilot import Pilot, run_pilot
from hybridagg.grid.resolution.scales import Points, Scales, measure_scales, sample_points
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression
from hybridagg.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Measurements:
    scenario: Scenario
    system: System
    coefficients: Coefficients
    inputs: InputSamples
    pilot: Pilot
    points: Points
    scales: Scales
    cohorts: list[Cohort]
    behaviours: list[Behaviour]
    spreads: list[Floats]
    """Per cohort, the spread of behaviour that 1, 2, 3, … clusters would leave."""


def measure(scenario: Scenario, bounds: Bounds) -> Measurements:
    """Run the pilot. `bounds` has the least and the greatest value of inputs that need room."""
    require_few_states(scenario.load)
    if not (everyone := list(cohorts(scenario))):
        raise InputError("There are no units", "Give a population, or arrivals within the run")
    inputs, coefficients = sample_inputs(scenario, bounds), separate(scenario.load)
    tables = [coefficients(cohort.units) for cohort in everyone]
    system = _system(scenario, coefficients, everyone, np.hstack(tables), inputs)
    pilot = run_pilot(scenario, everyone, inputs)
    piloted = np.hstack([table[:, rows] for table, rows in zip(tables, pilot.rows, strict=True)])
    points = sample_points(system, pilot, dict(zip(coefficients.names, piloted, strict=True)))
    behaviours = []
    for cohort, table, own in zip(everyone, tables, pilot.rows, strict=True):
        rows = np.concatenate([r if r is own else np.full(len(r), -1) for r in pilot.rows])
        behaviours.append(
            measure_behaviour(
                coefficients, table, pilot.switches, rows, points, steady=cohort.steady
            )
        )
    scales = measure_scales(pilot, points, standardised(piloted), scenario.duration)
    spreads = list(map(spread_by_count, everyone, behaviours))
    return Measurements(
        scenario, system, coefficients, inputs, pilot, points, scales, everyone, behaviours, spreads
    )


def _system(
    scenario: Scenario,
    coefficients: Coefficients,
    everyone: list[Cohort],
    table: Floats,
    inputs: InputSamples,
) -> System:
    load, values = coefficients.load, coefficients.by_name(table)

    def ever_positive(dwell: Expression) -> bool:
        return bool(np.any(Kernel([dwell])(values)[0] > 0))

    first_states = np.hstack([cohort.place(cohort.units)[1] for cohort in everyone])
    levels = dict(zip(inputs.names, inputs.table, strict=True))
    given = [i for i, state in enumerate(load.states) if state.name in scenario.solver.grid]
    counters = [i for i in find_counters(load, first_states, values | levels) if i not in given]
    tallies = load.tallies if everyone[0].steady else []
    moving = [i for i in tallies if any(mode.flow[i] != 0 for mode in load.modes)]
    return build_system(load, ever_positive, counters, moving, given)
