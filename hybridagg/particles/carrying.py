"""Particles that arrived before the start, taken to the state that they have reached at it."""

from dataclasses import replace

from hybridagg.kernel.program import make_program
from hybridagg.particles.ensemble import Ensemble, ramping_inputs
from hybridagg.particles.schedule import segments
from hybridagg.scenario.history import history
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT


def carry_in(scenario: Scenario, ensemble: Ensemble) -> Ensemble:
    """The same ensemble, in which every particle with a negative time has run up to time 0."""
    if not (early := ensemble.particles.time < -INSTANT).any():
        return ensemble
    past, program = history(scenario), ensemble.program
    program = make_program(program.load, ramping_inputs(past), program.tolerance)
    carried = replace(ensemble.take(early), program=program)
    table = segments(past)[:-1]  # The last segment is the instant of the start itself.
    table[:, :2] -= past.duration
    carried.run(table)
    carried.particles.begin_run()
    ensemble.particles.put(early, carried.particles)
    return ensemble
