"""Particles that arrived before the start, taken to the state that they have reached at it."""

from dataclasses import replace

from hybridagg.kernel.program import make_program
from hybridagg.particles.ensemble import Ensemble
from hybridagg.particles.schedule import segments
from hybridagg.scenario.history import history
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import INSTANT


def carry_in(scenario: Scenario, ensemble: Ensemble) -> Ensemble:
    """The same ensemble, in which every particle with a negative time has run up to time 0."""
    if not (early := ensemble.particles.time < -INSTANT).any():
        return ensemble
    past, program = history(scenario), ensemble.program
    ramping = [name for name, s in past.inputs.items() if s.linear and s.slopes.any()]
    program = make_program(program.load, ramping, program.tolerance)
    carried = replace(ensemble.take(early), program=program)
    table = segments(past)[:-1]  # The last segment is the instant of the start itself.
    table[:, :2] -= past.duration
    carried.run(table)
    p = carried.particles
    for values in (p.time, p.stalls, p.effort, *p.integrals, *p.broken):
        values[:] = 0
    ensemble.particles.put(early, p)
    return ensemble
