"""What makes a scenario dear for each of its cells, so that it must do with fewer."""

import numpy as np

from hybridagg.density.conditions import Conditions
from hybridagg.density.phases import System
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import Signal

_USUAL_PRODUCTS = (20_000, 20_000, 2400, 2400)
"""Of G and q in a run, by the number of states. Longer runs get fewer clusters and cells."""
_USUAL_MOVES = 12
"""Of the guards in a run."""


def affordable_share(scenario: Scenario, system: System, conditions: Conditions) -> float:
    """The share of the usual clusters and cells that can be afforded, where each costs more."""
    step = min(scenario.output_step, 1 / 30)
    products = (1 + len(slow_inputs(system, conditions))) * scenario.duration / step
    effort = min(max(_USUAL_PRODUCTS[len(system.load.states)] / products, 1 / 50), 1)
    guard_inputs = [s for name, s in scenario.inputs.items() if name in system.switching_names]
    moves = sum(_changes(signal, scenario.duration, step) for signal in guard_inputs)
    effort /= min(max(moves / _USUAL_MOVES, 1) ** 0.5, 2.5)  # Each needs matrices of its own.
    if any(phase.locked for phase in system.phases):
        effort /= 1.5
    if any(len(jump.reset_axes) > 1 for phase in system.phases for jump in phase.jumps):
        effort /= 3  # Such jumps spread a cell over hundreds of others.
    if is_commanded_often(scenario):
        effort /= 6
    return effort / 4 if system.is_random or system.has_draws else effort


def slow_inputs(system: System, conditions: Conditions) -> set[str]:
    """Those that move no guard, and change the flow by many small steps."""
    moving = system.transport_names - system.switching_names
    return {
        name for name in conditions.names if name in moving and conditions.takes_many_values(name)
    }


def count_events(scenario: Scenario, system: System, conditions: Conditions) -> float:
    """The commands, and the changes of inputs that are not slow."""
    sudden = scenario.inputs.keys() - slow_inputs(system, conditions)
    step, commands = scenario.output_step, scenario.commands.values()
    changes = sum(_changes(scenario.inputs[name], scenario.duration, step) for name in sudden)
    return changes + sum(len(command.times) for command in commands)


def is_calm(scenario: Scenario, system: System, conditions: Conditions) -> bool:
    """Whether only slow inputs change, so that nothing brings the units into step."""
    slow = slow_inputs(system, conditions)
    steps = any(len(conditions.values(name)) > 1 for name in {*conditions.names} - slow)
    return bool(slow) and not steps and not scenario.commands and scenario.start is None


def is_commanded_often(scenario: Scenario) -> bool:
    """Then commands scramble the cycles as chance would, and fine detail is not there to see."""
    sent = sum(np.count_nonzero(c.probabilities) for c in scenario.commands.values())
    return bool(sent > 2 * _USUAL_MOVES)


def _changes(signal: Signal, duration: float, step: float) -> float:
    lengths = np.diff(signal.times.clip(0, duration))[signal.values[1:] != signal.values[:-1]]
    return float(np.ceil(lengths / step).sum() if signal.linear else np.count_nonzero(lengths))
