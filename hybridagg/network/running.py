"""A scenario with a `[network]` table, run with the populations' response and without it."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.control.controller import Policy
from hybridagg.control.loop import solve_controlled
from hybridagg.control.plant import Record
from hybridagg.errors import InputError, warn
from hybridagg.network.coupling import Coupling, Course
from hybridagg.network.populations import Recorded, Sensing, at_nominal, foreseeing, record, shares
from hybridagg.network.reader import read_study
from hybridagg.network.solution import UNCONTROLLED, NetworkSolution
from hybridagg.network.study import TOTAL, Placement, Study
from hybridagg.particles.replicates import (
    MOST_STEPPED,
    SMALLEST_BATCH,
    WeightedStepper,
    details,
    estimate,
    warn_above_tolerance,
)
from hybridagg.preparing import Overrides, overridden, prepare
from hybridagg.results.portfolio import power_columns, total_error
from hybridagg.results.solution import Solution
from hybridagg.runs import PARTICLES, UNITS, ParticleScheme, Rival, begin_density, begin_units
from hybridagg.scenario.portfolio import errors_within
from hybridagg.scenario.scenario import POWER, Scenario, with_tables


@dataclass(frozen=True, eq=False)
class _Member:
    """A population with its response, and without."""

    responding: Recorded | Sensing
    uncontrolled: Recorded
    solution: Solution
    """Its own, but for the columns that the run on the network gives."""


def solve_network(
    scenario: Scenario, scheme: Any, copies: int, policy: Policy | None, options: Overrides
) -> NetworkSolution:
    """The scheme, copies and seed hold for every population; the rest for the scenario's own."""
    started = time.perf_counter()
    study = read_study(overridden(scenario, {k: v for k, v in options.items() if k == "seed"}))
    first, *others = study.placements
    members = [_member(study, first, scheme, copies, policy, options)]
    members += [_other_member(study, placed, scheme, copies) for placed in others]
    course, solutions = _run(study, members)
    table = _joined(study, [solution.table for solution in solutions], course.table)
    frequencies, extremes = {"": course.frequency}, dict(course.extremes)
    if plain := _run_without_response(study, members):
        powers = [{POWER: member.uncontrolled.table[POWER]} for member in members]
        without = _joined(study, powers, plain.table)
        _add(study, table, {UNCONTROLLED + name: values for name, values in without.items()})
        frequencies[UNCONTROLLED] = plain.frequency
        extremes |= {UNCONTROLLED + name: value for name, value in plain.extremes.items()}
    own = replace(
        solutions[0],
        scenario=with_tables(solutions[0].scenario, network=scenario.document.data["network"]),
        table=table,
        details={**solutions[0].details, "seconds": time.perf_counter() - started},
    )
    if (error := total_error(solutions, table[TOTAL])) is not None:
        own = replace(own, estimated_error=max(error, own.estimated_error or 0))
    return NetworkSolution(
        **vars(own),
        layout=study.layout,
        extremes=extremes,
        populations={placed.name: s for placed, s in zip(others, solutions[1:], strict=True)},
        frequencies={key: trace for key, trace in frequencies.items() if trace is not None},
    )


def _other_member(study: Study, placed: Placement, scheme: Any, copies: int) -> _Member:
    """It keeps a scheme that it names itself; if that is a density's, it has no copies."""
    own = placed.scenario.solver.scheme
    if own is None:
        scheme = study.scenario.solver.scheme if scheme is None else scheme
    simulated = (own or scheme) == UNITS or placed.controlled
    with errors_within(placed.section):
        return _member(study, placed, own or scheme, copies if simulated else 1, None, {})


def _member(
    study: Study,
    placed: Placement,
    scheme: Any,
    copies: int,
    policy: Policy | None,
    options: Overrides,
) -> _Member:
    if policy or placed.controlled:
        _refuse_tolerance(options)
        placed.refuse_sensing()
        # A controller reads only its population's power, so it can run before the network does.
        outcome = solve_controlled(placed.scenario, scheme, copies, policy, options, POWER)
        runs = outcome.controlled, outcome.uncontrolled
        played, plain = (_recorded(placed, run) for run in runs)
        return _Member(played, plain, outcome.solution)
    scenario = at_nominal(placed, float(study.net.f_hz))
    scenario, scheme, copies = prepare(scenario, scheme, copies, options, PARTICLES)
    if isinstance(scheme, ParticleScheme):
        return _member_of_particles(placed, scenario)
    _refuse_tolerance(options)
    choice = None
    if scheme and not isinstance(scheme, Rival):
        from hybridagg.grid import building

        choice = building.choose(scenario, scheme)
    begin = partial(begin_density, scheme=scheme, resolution=choice.resolution if choice else None)
    begin = begin if scheme else partial(begin_units, copies=copies)
    details = {} if scheme else {"seed": scenario.solver.seed or 0, "copies": copies}
    solution = Solution(scenario, scheme.name if scheme else UNITS, {}, {}, details)
    stepper = begin(scenario)
    unmoved = stepper.copy() if placed.senses and not scheme else None
    alone = record(placed, scenario, stepper)
    error = building.checked_error(choice, alone.table) if choice else None
    if not placed.senses:
        solution = replace(solution, restart=partial(begin, scenario), estimated_error=error)
        return _Member(alone, alone, solution)
    first = unmoved or begin(foreseeing(placed, scenario))
    sensing = Sensing(placed, scenario, [first, *(first.copy() for _ in shares(placed)[1:])])
    # It cannot be replayed without the network, so it offers no density.
    return _Member(sensing, alone, solution)


def _refuse_tolerance(options: Overrides) -> None:
    if options.get("tolerance") is not None:
        cause = "On a network, only particles without a controller can be solved to a tolerance"
        raise InputError(cause, "Leave it out, and set the clusters", place="tolerance")


def _member_of_particles(placed: Placement, scenario: Scenario) -> _Member:
    """As many particles as the population needs by itself. Buses that sense apart share them."""
    found = estimate(scenario, for_stepper=True)
    restart = partial(WeightedStepper, scenario, found.requests, pace=found.pace)
    solution = Solution(scenario, PARTICLES, {}, {}, details(found), None, found.stated_error)
    stepper = restart()
    if not placed.senses:
        alone = record(placed, scenario, stepper)
        return _Member(alone, alone, replace(solution, restart=restart))
    steppers = [stepper.copy()]
    if len(parts := shares(placed)) > 1:
        sizes = [max(round(sum(found.requests) * share), SMALLEST_BATCH) for share in parts]
        begin = partial(WeightedStepper, scenario, pace=found.pace)
        steppers = [begin([size], 1 + bus) for bus, size in enumerate(sizes)]
    return _Member(Sensing(placed, scenario, steppers), record(placed, scenario, stepper), solution)


def _recorded(placed: Placement, run: Record) -> Recorded:
    assert run.trace
    return Recorded(placed, run.trace, run.table, run.integrals, {})


def _run(study: Study, members: list[_Member]) -> tuple[Course, list[Solution]]:
    populations = [member.responding for member in members]
    recorded = [own for own in populations if isinstance(own, Recorded)]
    sensing = [own for own in populations if isinstance(own, Sensing)]
    course = Coupling(study, recorded, sensing).run()
    solutions, sensed = [], iter(course.sensed)
    for own, known in zip(populations, (member.solution for member in members), strict=True):
        table, integrals = (
            (own.table, own.integrals)
            if isinstance(own, Recorded)
            else (next(sensed), own.integrals())
        )
        table, details = {**known.table, **table}, {**known.details, **own.details}
        known = replace(known, table=table, integrals=integrals, details=details)
        if own.error is not None:
            # One pair of replicates may agree by chance, so the error of the run alone is a floor.
            error = max(math.hypot(own.error, details.get("bias", 0.0)), known.estimated_error or 0)
            known = replace(known, estimated_error=error)
            warn_above_tolerance(known.scenario, error, _obstacle(details["particles"]))
        solutions.append(known)
    return course, solutions


def _obstacle(particles: float) -> str:
    if particles > MOST_STEPPED / 2:
        limit = f"A network takes at most {MOST_STEPPED:,} particles"
        return f"{limit}. For less, average runs with several seeds"
    return "On a network, the number of particles is chosen beforehand. Give a smaller tolerance"


def _run_without_response(study: Study, members: list[_Member]) -> Course | None:
    if all(member.responding is member.uncontrolled for member in members):
        return None
    try:
        return Coupling(study, [member.uncontrolled for member in members], []).run()
    except InputError as error:  # That the network fails without the response is a finding.
        warn(f"Without the response, {error.cause}. The result leaves that run out.")
        return None


def _joined(
    study: Study, populations: Sequence[Mapping[str, Floats]], network: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The own population's columns, each other's power, their total, and the network's."""
    table = dict(populations[0])
    others = zip(study.placements[1:], populations[1:], strict=True)
    _add(study, table, power_columns({placed.name: own for placed, own in others}))
    table.setdefault(TOTAL, np.sum([own[POWER] for own in populations], axis=0))
    _add(study, table, network)
    return table


def _add(study: Study, table: dict[str, Floats], columns: Mapping[str, Floats]) -> None:
    if taken := table.keys() & columns.keys():
        cause = f"two columns of the result would be called '{min(taken)}'"
        raise study.scenario.document.error("network", cause, "Rename the population or the output")
    table.update(columns)
