"""The `[network]` table, with the populations that it places."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.files.documents import Section
from hybridagg.network.elements import BRANCHES, Element, Elements
from hybridagg.network.generators_reader import (
    finite_signal,
    read_damping,
    read_generators,
    read_trips,
)
from hybridagg.network.sources import read_network
from hybridagg.network.study import Placement, Study
from hybridagg.runs import PARTICLES
from hybridagg.scenario.keys import choice, finite_number, length_of_time
from hybridagg.scenario.portfolio import read_populations, require_power, with_seed_added
from hybridagg.scenario.scenario import Scenario, with_tables
from hybridagg.scenario.signals import Signal

MOST_SENSING_BUSES = 200
MOST_FLOWS = 200_000
MOST_VALUES = 50_000_000
_PLACEMENT_KEYS = ("buses", "power_factor", "frequency_input", "voltage_input")
_NETWORK_KEYS = ("case", "file", "load_scaling", "step", "watch")
_NETWORK_TABLES = ("populations", "generators", "trips", "frequency")


def read_study(scenario: Scenario) -> Study:
    section = scenario.document.section("network")
    section.only(*_NETWORK_KEYS, *_NETWORK_TABLES, *_PLACEMENT_KEYS)
    net = read_network(section, scenario.folder)
    elements, step = Elements(net), _read_step(section, scenario)
    columns = 2 * len(elements.of("bus", *BRANCHES))
    if len(scenario.times) * columns > MOST_VALUES:
        cause = f"the result would pass the limit of {MOST_VALUES:,} values"
        raise section.error("", cause, "Give a longer output_step, or a shorter duration")
    alone, tables = with_tables(scenario, network=None), section.section("populations")
    placements = [_read_placement(section, "", alone, net, elements)]
    for name, own in read_populations(tables, scenario, _PLACEMENT_KEYS).items():
        seeded = with_seed_added(own, scenario.solver.seed)
        placements.append(_read_placement(tables.section(name), name, seeded, net, elements))
    damping = read_damping(section)
    if damping is None and any(placed.frequency_input for placed in placements):
        cause = "a population has a frequency_input, but the frequency is not followed"
        raise section.error("frequency", cause, "Add a table [network.frequency]")
    scaling = Signal.constant(1)
    if "load_scaling" in section.data:
        scaling = finite_signal(section, "load_scaling", None, scenario)
    generators = read_generators(section, scenario, net, elements)
    trips = read_trips(section.section("trips"), scenario, elements, generators)
    with section.at("watch"):
        names = _listed(section.data.get("watch", []))
        watched = [elements.find(name, BRANCHES, "line or transformer") for name in names]
    return Study(
        scenario, net, elements, placements, generators, trips, scaling, damping, step, watched
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _read_step(section: Section, scenario: Scenario) -> float:
    step = length_of_time(section, "step") if "step" in section.data else scenario.output_step
    if scenario.duration / min(step, scenario.output_step) > MOST_FLOWS:
        cause = f"the run would pass the limit of {MOST_FLOWS:,} steps of the network"
        raise section.error("", cause, "Give longer steps, or a shorter duration")
    return step


def _read_placement(
    section: Section, name: str, scenario: Scenario, net: Any, elements: Elements
) -> Placement:
    require_power(scenario, section)
    solver = scenario.solver
    has_particles = solver.scheme == PARTICLES or not (solver.scheme or solver.grid_keys)
    if solver.tolerance is not None and (not has_particles or "control" in scenario.document.data):
        cause = "on a network, only particles without a controller can be solved to a tolerance"
        raise section.error("", cause, "Leave the tolerance out, and set the clusters")
    buses, shares = _read_buses(section, net, elements)
    factor = finite_number(section, "power_factor", 1)
    if not 0 < abs(factor) <= 1:
        fix = "Give a number above 0 and up to 1, with a minus sign if it leads"
        raise section.error("power_factor", f"{factor:g} is not a power factor", fix)
    frequency, voltage = (
        _read_sensed(section, key, scenario) for key in ("frequency_input", "voltage_input")
    )
    if voltage and len(buses) > MOST_SENSING_BUSES:
        cause = f"a population that senses the voltage is limited to {MOST_SENSING_BUSES} buses"
        raise section.error("buses", cause, "Give fewer")
    if voltage and voltage == frequency:
        raise section.error("voltage_input", "this input has the frequency", "Name another")
    placed = Placement(name, section, scenario, buses, shares, factor, frequency, voltage)
    if placed.controlled:
        placed.refuse_sensing()
    return placed


def _read_buses(section: Section, net: Any, elements: Elements) -> tuple[list[Element], Floats]:
    given, loads = section.require("buses"), net.load[net.load.in_service.astype(bool)]
    if isinstance(given, Mapping):
        table = section.section("buses")
        pairs = [(bus, finite_number(table, bus, 0)) for bus in given]
    elif isinstance(given, str) and given == "loads":
        buses = {bus.index: bus for bus in elements.of("bus")}
        live = loads[loads.bus.isin(list(buses))]
        drawn = (live.p_mw * live.scaling).groupby(live.bus).sum()
        pairs = [(buses[bus], power) for bus, power in drawn.items() if power > 0]
    else:
        pairs = [(bus, 1.0) for bus in _listed(given)]
    weights: dict[Element, float] = {}
    for name, weight in pairs:
        with section.at("buses"):
            bus = name if isinstance(name, Element) else elements.find(name, ("bus",), "bus")
        if bus in weights or weight <= 0:
            fault = "is given twice" if bus in weights else f"has the weight {weight:g}"
            fix = "Give each bus once, with a positive weight"
            raise section.error("buses", f"'{bus.label}' {fault}", fix)
        weights[bus] = weight
    if not weights:
        raise section.error("buses", "this gives no bus", "Name at least one")
    return list(weights), np.array(list(weights.values())) / sum(weights.values())


def _read_sensed(section: Section, key: str, scenario: Scenario) -> str | None:
    if key not in section.data:
        return None
    names = [item.name for item in scenario.load.inputs]
    if not names:
        raise section.error(key, "the load has no inputs", "Declare one in the load's [inputs]")
    name = names[choice(section, key, names)]
    if np.ptp(scenario.inputs[name].values):
        cause = f"the network gives '{name}', but so does [inputs]"
        raise section.error(key, cause, "Remove one of the two")
    return name
