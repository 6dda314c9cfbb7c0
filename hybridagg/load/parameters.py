"""The values that a load's defaults give."""

from collections.abc import Mapping

import numpy as np

from hybridagg.arrays import Values
from hybridagg.errors import InputError
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Load


def complete_parameters(load: Load, given: Mapping[str, Values]) -> dict[str, Values]:
    """Every parameter of the load: as given, or else from its default.

    A default that reads only scalars is a scalar. Given names that are no parameters are left out.
    """
    values: dict[str, Values] = {}
    for parameter in load.parameters:
        name = parameter.name
        if name in given:
            values[name] = given[name]
        elif parameter.default is None:
            raise InputError(
                f"The parameter '{name}' of the load '{load.name}' has no value",
                "Give it one in the scenario, or a default in the load",
            )
        else:
            (value,) = Kernel([parameter.default])(values)
            values[name] = value if np.ndim(value) else float(value)
    return values


def default_inputs(load: Load) -> dict[str, float]:
    """The default of each input that has one."""
    return {item.name: item.default for item in load.inputs if item.default is not None}
