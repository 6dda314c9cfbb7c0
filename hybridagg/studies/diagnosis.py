"""How a load behaves at its defaults, and the faults that this shows."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy

from hybridagg.errors import InputError, ResultWarning, warn
from hybridagg.files.wording import time_text
from hybridagg.load.kernels import Kernel
from hybridagg.load.parameters import default_values
from hybridagg.load.stores import one_way_state
from hybridagg.load.system import Load, Transition
from hybridagg.results.summary import aligned, amount
from hybridagg.scenario.keys import prefix
from hybridagg.studies.trials import Trial, follow, is_random, steady, unmet_guards


def diagnose(load: Load) -> list[str]:
    """Lines that tell what one unit does. Faults are given as warnings."""
    reachable = _reachable(load)
    if load.mismatches:
        return ["  Not simulated, as its units disagree."]
    lacking = [parameter.name for parameter in load.parameters if parameter.default is None]
    lacking += [item.name for item in load.inputs if item.default is None]
    if lacking:
        return [f"  Not simulated, for lack of a default for {', '.join(lacking)}."]
    guessed = [state.name for state in load.states if state.typical is None]
    lines = [f"  Started at 0, for lack of a typical value: {', '.join(guessed)}."] * bool(guessed)
    states = (replace(s, typical=sympy.S.Zero) if s.name in guessed else s for s in load.states)
    load = replace(load, states=tuple(states))
    try:
        trial = follow(load)
        lines += _cycles(load, trial) if trial.still_switching else _journey(load, trial)
        return lines + _idle_guards(load, trial, reachable)
    except InputError as error:
        if error.place == "transitions":
            warn(str(error))
            return [*lines, "  A unit switches without end."]
        if guessed:
            return [*lines, f"  It cannot be simulated from there: {error.cause}."]
        place = error.place if error.file else "defaults"
        raise InputError(error.cause, error.fix, load.file, place) from None


def _reachable(load: Load) -> set[int]:
    """The modes that transitions lead to from the first. Warns of the others."""
    ways = [t for t in load.transitions if sympy.false not in (t.when, t.only_if)]
    reached = {0}
    while more := {t.target for t in ways if t.source in reached} - reached:
        reached |= more
    for index, mode in enumerate(load.modes):
        if index not in reached:
            warn(
                f"{prefix(load.file, f'modes.{mode.name}')}The mode '{mode.name}' cannot be "
                f"reached from the first mode, '{load.modes[0].name}'. Add a transition to it, "
                "or put it first if units begin there."
            )
    return reached


def _cycles(load: Load, first: Trial) -> list[str]:
    # There is no steady state to wait for while a state drifts.
    is_unsteady = first.drifting or one_way_state(load, default_values(load))
    trial = first if is_unsteady else steady(load)
    if trial is None or not trial.still_switching:
        return _journey(load, first)
    exits = np.zeros(len(load.modes))
    for t, count in zip(load.transitions, trial.firings, strict=True):
        exits[t.source] += count * (t.source != t.target)
    rows = [
        (
            mode.name,
            f"{hours / trial.hours:.1%}",
            _roughly(hours / count) if count else "-",
            _roughly(trial.hours / count) if count else "-",
        )
        for mode, hours, count in zip(load.modes, trial.time_in_mode, exits, strict=True)
    ]
    means = [f"  Mean {n}: {total / trial.hours:.3g}" for n, total in trial.integrals.items()]
    if trial is first and trial.drifting:
        drifting = " and ".join(trial.drifting)
        means.append(f"  These hold for the first {_roughly(trial.hours)}, as {drifting} drifts.")
    return [*aligned([("mode", "duty", "mean stay", "cycle time"), *rows]), *means]


def _journey(load: Load, trial: Trial) -> list[str]:
    """For a unit that does not cycle: where it spends its time, and where it ends."""
    last = int(np.argmax(trial.final_shares))
    stays = [
        f"{_roughly(hours)} in '{mode.name}'"
        for index, (mode, hours) in enumerate(zip(load.modes, trial.time_in_mode, strict=True))
        if hours > 1e-9 and (index != last or trial.still_switching)
    ]
    unit = "On average a unit" if is_random(load) else "A unit"
    if trial.still_switching:
        return [f"  {unit} spends {', '.join(stays)}, and reaches no steady cycle."]
    spent = f"spends {', '.join(stays)}, and then " * bool(stays)
    lines = [f"  {unit} does not cycle: it {spent}stays in '{load.modes[last].name}'."]
    for name, output in zip(load.outputs, load.modes[last].outputs, strict=True):
        if stays and output.is_zero and (total := amount(name, trial.integrals[name])):
            lines.append(f"  Integral of {name}: {total}")
    return lines


def _roughly(hours: float) -> str:
    """A trial does not give a time of hours to the second."""
    return time_text(round(60 * hours) / 60 if hours >= 1 else hours)


def _idle_guards(load: Load, trial: Trial, reachable: set[int]) -> list[str]:
    """Look for other conditions that meet each unmet guard, and warn of those that none meets."""
    unmet = {
        load.transitions[i].place: load.transitions[i] for i in unmet_guards(load, trial.firings)
    }
    lines = [
        f"  {_named(load, unmet.pop(place))} is not met in the first {_roughly(trial.hours)}, but "
        "the states still move towards it."
        for place in list(unmet)
        if place in trial.approached
    ]
    # Where the unit is stuck for good, other inputs are no excuse.
    ways_out = {t.source for t in load.transitions if t.when is None and t.source != t.target}
    stuck = set() if trial.still_switching else set(np.flatnonzero(trial.final_shares))
    ways_out -= {t.source for t in load.transitions if t.command}
    never = [t for t in unmet.values() if t.source in stuck - ways_out and not _is_signal(load, t)]
    never = [t for t in never if not _waits_in_part(load, t)]
    for t in list(unmet.values()):
        if _is_signal(load, t):
            lines.append(f"  {_named(load, t)} waits for a change of input.")
        if t in never or t.source not in reachable or _is_signal(load, t):
            del unmet[t.place]
    for condition, other in _other_trials(load, trial, unmet):
        still = {load.transitions[i].place for i in unmet_guards(load, other.firings)}
        for place in [place for place in unmet if place not in still]:
            lines.append(f"  {_named(load, unmet.pop(place))} is idle, but fires {condition}.")
    for t in (*never, *unmet.values()):
        warn(
            f"{prefix(load.file, t.place)}The guard from '{load.modes[t.source].name}' to "
            f"'{load.modes[t.target].name}' is never met at the defaults (in "
            f"{_roughly(trial.hours)}). Check its direction, and that the flow gets there."
        )
    return lines


def _is_signal(load: Load, transition: Transition) -> bool:
    """Whether a guard reads inputs but no state, as one that answers an outage does."""
    names = Kernel([transition.when]).names
    return names.isdisjoint(s.name for s in load.states) and any(
        i.name in names for i in load.inputs
    )


def _waits_in_part(load: Load, transition: Transition) -> bool:
    """Whether one of a guard's comparisons is a signal, as in `charge >= 1 and request > 0`."""
    parts = transition.when.args if isinstance(transition.when, sympy.And) else ()
    return any(_is_signal(load, replace(transition, when=part)) for part in parts)


def _other_trials(
    load: Load, trial: Trial, unmet: dict[str, Transition]
) -> Iterator[tuple[str, Trial]]:
    """Trials for as long as `unmet` is not empty: from other modes, and under other inputs."""
    for index, mode in enumerate(load.modes):
        if (
            index
            and not trial.time_in_mode[index]
            and any(t.source == index for t in unmet.values())
        ):
            yield f"after a start in '{mode.name}'", follow(load, index)
    for item in load.inputs:
        low, high = item.plausible or (math.inf, math.inf)
        for value in filter(math.isfinite, (low, high)):
            if unmet and value != item.default and (other := _at_extreme(load, item.name, value)):
                yield f"with {item.name} = {value:g}", other


def _at_extreme(load: Load, name: str, value: float) -> Trial | None:
    """None if this value of an input contradicts the other defaults."""
    with warnings.catch_warnings(action="error", category=ResultWarning):
        try:
            return follow(load, 0, {name: value})
        except (InputError, ResultWarning):
            return None


def _named(load: Load, t: Transition) -> str:
    return f"The guard from '{load.modes[t.source].name}' to '{load.modes[t.target].name}'"
