"""The values that a load's defaults give."""

from collections.abc import Mapping

import numpy as np

from hybridagg.arrays import Values
from hybridagg.errors import InputError
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression, Load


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


def default_values(load: Load) -> dict[str, float]:
    """The default or typical value of every name that has one."""
    values = default_inputs(load)
    given = [(p.name, p.default) for p in load.parameters] + [
        (s.name, s.typical) for s in load.states
    ]
    for name, expression in given:
        if expression is not None and (value := value_of(expression, values)) is not None:
            values[name] = value
    return values


def value_of(expression: Expression, values: Mapping[str, float]) -> float | None:
    """None if it reads a name that has no value."""
    kernel = Kernel([expression])
    return float(kernel(values)[0]) if kernel.names <= values.keys() else None
