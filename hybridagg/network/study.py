"""A checked `[network]` table. Powers are in MW, as in pandapower, and times in hours."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hybridagg.arrays import Floats
from hybridagg.files.documents import Section
from hybridagg.network.elements import BRANCHES, Element, Elements
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.signals import Signal

TOTAL = "total_power_kw"
KW_PER_MW = 1000.0


@dataclass(frozen=True, eq=False)
class Placement:
    """One population on its buses."""

    name: str
    """Empty for the scenario's own population."""
    section: Section
    scenario: Scenario
    buses: list[Element]
    shares: Floats
    """Of the population, on each bus. They sum to 1."""
    power_factor: float
    """Negative where it leads."""
    frequency_input: str | None
    voltage_input: str | None

    @property
    def senses(self) -> bool:
        return bool(self.frequency_input or self.voltage_input)

    @property
    def controlled(self) -> bool:
        return "control" in self.scenario.document.data

    @property
    def reactive_ratio(self) -> float:
        """Reactive over active power."""
        return math.sqrt(1 - self.power_factor**2) / self.power_factor

    def refuse_sensing(self) -> None:
        """A controller's model knows nothing of the network."""
        if self.senses:
            cause = "a population under a controller cannot also sense the network"
            raise self.section.error("", cause, "Split it into two populations")


@dataclass(frozen=True)
class Machine:
    """The rotor and the governor of a generator."""

    rating: float
    inertia: float
    """H: the energy in the rotor over the rating."""
    droop: float
    governor_time: float
    least: float
    most: float


@dataclass(frozen=True, eq=False)
class Generator:
    element: Element
    schedule: Signal | None
    """None for a slack, whose output the power flow finds."""
    machine: Machine | None
    """None for a static generator, and where the frequency is not followed."""


@dataclass(frozen=True)
class Layout:
    """What a result keeps of the network."""

    branches: list[Element]
    watched: list[Element]
    trips: Mapping[Element, float]


@dataclass(frozen=True, eq=False)
class Study:
    scenario: Scenario
    net: Any
    """The pandapower network as it was given. A run works on a copy."""
    elements: Elements
    placements: list[Placement]
    generators: list[Generator]
    trips: Mapping[Element, float]
    load_scaling: Signal
    """Of the network's own loads."""
    damping: float | None
    """The share by which those loads follow the frequency; None where it is not followed."""
    step: float
    """The longest time for which a sensed input is held."""
    watched: list[Element]
    """The branches to plot; if there are none, the most loaded."""

    @property
    def layout(self) -> Layout:
        return Layout(self.elements.of(*BRANCHES), self.watched, self.trips)

    @cached_property
    def buses(self) -> list[Element]:
        """Those that carry a population."""
        return list(dict.fromkeys(bus for placed in self.placements for bus in placed.buses))
