"""A fixed number of simulated units that stand for a population of any size."""

from collections.abc import Mapping

from hybridagg.arrays import Values
from hybridagg.scenario.census import with_units
from hybridagg.scenario.scenario import Scenario
from hybridagg.simulator.simulator import Simulator


class Sample(Simulator):
    """`size` units with these parameters, in this order, whose totals are those of `count`."""

    def __init__(
        self, scenario: Scenario, parameters: Mapping[str, Values], size: int, count: float
    ) -> None:
        super().__init__(with_units(scenario, parameters, size), scenario.solver.seed or 0)
        self._fleet.weight = self._fleet.weight * (count / size)
