"""A model held against particles: on a given scenario, and on random ones."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.grid.assembly.assembly import Assembly
from hybridagg.grid.building import working_on
from hybridagg.grid.clustering.input_samples import Inputs
from hybridagg.grid.constants import SMALL_ERROR
from hybridagg.grid.search.excitation import excitations
from hybridagg.grid.search.reference import Reference
from hybridagg.grid.search.trials import references, root_mean_square
from hybridagg.grid.stepper import MatrixStepper, first_density
from hybridagg.progress import progress
from hybridagg.scenario.metering import tabulate
from hybridagg.scenario.reader import read_scenario
from hybridagg.scenario.scenario import Scenario
from hybridagg.warning_capture import held_warnings


def error_on(
    assembly: Assembly,
    start: Floats,
    other: Scenario | str | os.PathLike[str],
    check_inputs: Callable[[Inputs], object],
) -> float:
    """Under the inputs and commands of the `other` scenario, from time 0 on."""
    own = assembly.grid.scenario
    other = other if isinstance(other, Scenario) else read_scenario(Path(other))
    if (other.load.name, other.inputs.keys()) != (own.load.name, own.inputs.keys()):
        cause = f"The model is of the load '{own.load.name}', and not of '{other.load.name}'"
        raise InputError(cause, "Give a scenario of the model's load", other.file, "load")
    for name, signal in other.inputs.items():
        values = signal.at(np.clip([*signal.times, 0, other.duration], 0, other.duration))
        check_inputs({name: values.min()}), check_inputs({name: values.max()})
    stepper, first = MatrixStepper(assembly, start, deviations=False), other.inputs_at(0)
    played = replace(own, inputs=other.inputs, commands=other.commands, duration=other.duration)
    played = replace(played, output_step=other.output_step)
    with working_on(own), held_warnings():
        if first != stepper.inputs:  # The particles begin under these inputs too.
            stepper.inputs, stepper.q = first, first_density(assembly, first)
        return Reference(played).error_of(tabulate(played, stepper))


def error_on_unseen(assembly: Assembly, start: Floats) -> float:
    """The root mean square of the errors on random scenarios that no search has used.

    They come four at a time, and more are drawn while the result is uncertain by over an eighth.
    """
    measured, errors = assembly.grid.measured, list[float]()
    with working_on(measured.scenario), held_warnings(), progress(12, "Checking") as update:
        for stream in (1, 3, 5):
            drawn = excitations(measured, measured.inputs.ranges, 4, stream, ramps=True)
            for truth in references(drawn):
                stepper = MatrixStepper(assembly, start, deviations=False)
                errors.append(truth.error_of(tabulate(truth.scenario, stepper)))
                update(len(errors))
            error = root_mean_square(errors or [0])
            # The standard error of a root is that of its square, over twice the root.
            spread = np.std(np.square(errors or [0])) / max(len(errors), 1) ** 0.5 / 2
            if spread <= error * max(error / 8, 2 * SMALL_ERROR):
                break
    return error
