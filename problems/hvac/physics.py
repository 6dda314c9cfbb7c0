"""A house's heat balance, read from its load so that no formula is written twice."""

from dataclasses import dataclass

import sympy

from hybridagg.errors import InputError
from hybridagg.load.system import Expression, Load, symbol
from hybridagg.scenario.census import totals
from hybridagg.scenario.population import Population
from hybridagg.scenario.scenario import Scenario

AIR, MASS = symbol("air_temperature"), symbol("mass_temperature")
AIR_CAPACITY, MASS_CAPACITY = symbol("air_heat_capacity"), symbol("mass_heat_capacity")
MODES = ("off", "cooling", "heating")
_NAMES = {
    *(AIR_CAPACITY.name, MASS_CAPACITY.name, "ua", "mass_conductance", "internal_gain"),
    *("solar_aperture", "floor_area", "deadband", "setpoint_offset"),
    *("outdoor_temperature", "solar_irradiance", "cooling_setpoint", "heating_setpoint"),
}


def holds_houses(scenario: Scenario) -> bool:
    """Whether the scenario is a fixed population of `hvac`, or of a copy with the same names."""
    load = scenario.load
    return (
        scenario.arrivals is None
        and [state.name for state in load.states] == [AIR.name, MASS.name]
        and tuple(mode.name for mode in load.modes) == MODES
        and "power_kw" in load.outputs
        and {item.name for item in load.parameters + load.inputs} >= _NAMES
    )


def houses(scenario: Scenario) -> Population:
    if scenario.population is None or not holds_houses(scenario):
        cause = "This needs a fixed population of houses"
        raise InputError(
            cause, "Give a scenario of the load 'hvac', with no arrivals", scenario.file
        )
    return scenario.population


def net_heat(load: Load, mode: int, temperature: Expression) -> Expression:
    """Btu/h into a house whose air and mass are at one temperature."""
    air, mass = (f.xreplace({AIR: temperature, MASS: temperature}) for f in load.modes[mode].flow)
    return AIR_CAPACITY * air + MASS_CAPACITY * mass


def equipment_heat(load: Load, mode: int) -> Expression:
    """Btu/h from the equipment and its fan; negative in cooling."""
    return net_heat(load, mode, sympy.S.Zero) - net_heat(load, 0, sympy.S.Zero)


@dataclass(frozen=True)
class Thermostat:
    """The heating or the cooling of a house that is held at its setpoint."""

    load: Load
    mode: int

    @property
    def setpoint(self) -> str:
        return f"{MODES[self.mode]}_setpoint"

    @property
    def sign(self) -> int:
        """The way in which the setpoint moves to ask for more power."""
        return 1 if MODES[self.mode] == "heating" else -1

    @property
    def target(self) -> Expression:
        return symbol(self.setpoint) + symbol("setpoint_offset")

    @property
    def heat(self) -> Expression:
        return equipment_heat(self.load, self.mode)

    @property
    def duty(self) -> Expression:
        needed = -net_heat(self.load, 0, self.target) / self.heat
        return sympy.Min(sympy.Max(needed, 0, evaluate=False), 1, evaluate=False)

    @property
    def power(self) -> Expression:
        return self.load.modes[self.mode].outputs[self.load.outputs.index("power_kw")]


def busy_thermostat(scenario: Scenario, time: float) -> Thermostat:
    """Heating or cooling, whichever the houses need more at a time."""
    both = [Thermostat(scenario.load, mode) for mode in (1, 2)]
    duties = totals(houses(scenario), (own.duty for own in both), scenario.inputs_at(time))
    if not duties.any():
        cause = f"At {time:g} h the houses need neither heating nor cooling"
        raise InputError(cause, "Change the weather or the setpoints", scenario.file, "inputs")
    return both[int(duties.argmax())]
