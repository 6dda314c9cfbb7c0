"""The random loads and scenarios of `verify`, as hypothesis strategies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from hybridagg.errors import InputError
from hybridagg.files.extras import require
from hybridagg.load.system import Load
from hybridagg.scenario.scenario import Scenario
from hybridagg.testing.choices import Choices
from hybridagg.testing.random_loads import random_load
from hybridagg.testing.random_scenarios import random_scenario
from hybridagg.testing.sources import read_source

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_T = TypeVar("_T")


def loads(states: Sequence[int] = (1, 2, 3)) -> SearchStrategy[Load]:
    """Thermostats with so many `states`, which between them use every feature of a load file."""
    if not states or not set(states) <= {1, 2, 3}:
        raise InputError("A random load has 1, 2 or 3 states", "Give some of those", place="states")
    return _strategy(lambda choices: random_load(choices, states))


def scenarios(source: Load | Scenario | str | Path) -> SearchStrategy[Scenario]:
    """Short scenarios of a load, with values from its `plausible` ranges.

    They have populations, steps and ramps of inputs, commands and arrivals. If the `source` is a
    scenario, its first unit and its first inputs take the place of the load's defaults.
    """
    given = read_source(source)
    return _strategy(lambda choices: random_scenario(choices, given))


def _strategy(make: Callable[[Choices], _T]) -> SearchStrategy[_T]:
    st = require("hypothesis.strategies", "A strategy")

    def drawn(draw: Any) -> _T:
        return make(Choices(lambda count: draw(st.integers(0, count - 1))))

    strategy: SearchStrategy[_T] = st.composite(drawn)()
    return strategy
