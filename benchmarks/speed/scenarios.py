"""The scenario files that are timed."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.files.output import write_csv

from . import houses as case

REFERENCE_CASES = Path(__file__).resolve().parents[3] / "shared" / "cases" / "hvac"
"""Beside the checkout, if at all."""

_SCENARIO = """
load = "hvac"
duration = "{minutes} min"
output_step = "1 min"
[inputs]
outdoor_temperature = {outdoor}
cooling_setpoint = {{ steps = {setpoints} }}
heating_setpoint = 30
[solver]
{solver}
[population]
{population}
"""


@dataclass(frozen=True)
class Scenarios:
    folder: Path
    houses: int
    day_minutes: int
    solver: str
    """Lines for each `[solver]` table."""

    def setback(self, houses: int, drawn: bool = False) -> Path:
        """With a table of houses, or with the distributions that it was drawn from."""
        population = self._distributions(houses) if drawn else self._table(houses)
        name = f"setback-{houses}{'-drawn' * drawn}"
        return self._write(name, 60 * case.HOURS, case.OUTDOOR, case.SETPOINTS, population)

    def summer(self, days: int, minutes_between: int) -> Path:
        """Weather that changes this often, and a setback of 4 °F from 14:00 to 18:00."""
        name, minutes = f"summer-{days}-{minutes_between}", days * self.day_minutes
        hours = np.arange(0, minutes + 1, minutes_between) / 60
        write_csv(self.folder / f"{name}.csv", {"time_h": hours, "outdoor": _weather(hours)})
        outdoor = f'{{ file = "{name}.csv", column = "outdoor", between = "hold" }}'
        daily = ((0, 74), (14, 78), (18, 74))
        setpoints = [(24 * day + hour, value) for day in range(days) for hour, value in daily]
        within = [(hour, value) for hour, value in setpoints if 60 * hour < minutes]
        return self._write(name, minutes, outdoor, within, self._table(self.houses))

    def _table(self, houses: int) -> str:
        if not (path := self.folder / f"houses-{houses}.csv").exists():
            columns = case.draw_houses(houses)
            rows = np.column_stack(list(columns.values()))
            np.savetxt(path, rows, "%g", ",", header=",".join(columns), comments="")
        return f'file = "{path.name}"'

    def _distributions(self, houses: int) -> str:
        ranges = (f"{k} = {{ uniform = [{a}, {b}] }}" for k, (a, b, _) in case.BUILDINGS.items())
        return "\n".join([f"count = {houses}", "[population.parameters]", *ranges])

    def _write(
        self, name: str, minutes: int, outdoor: object, setpoints: object, population: str
    ) -> Path:
        parts = {"minutes": minutes, "outdoor": outdoor, "setpoints": json.dumps(setpoints)}
        path = self.folder / f"{name}.toml"
        path.write_text(_SCENARIO.format(**parts, solver=self.solver, population=population))
        return path


def _weather(hours: Floats) -> Floats:
    """A summer's day in °F. Later days are a little warmer or cooler, so that none repeats."""
    if (recorded := REFERENCE_CASES / "summer_day.weather.csv").exists():
        day = np.interp(hours % 24, *np.loadtxt(recorded, delimiter=",", skiprows=1).T)
    else:
        day = 85 + 10 * np.cos(2 * np.pi * (hours - 15.5) / 24)
    return day + np.sin(np.maximum(hours - 24, 0) / 17)


def expected_power(name: str) -> Floats:
    return np.genfromtxt(REFERENCE_CASES / f"{name}.expected.csv", delimiter=",", names=True)[
        "power_kw"
    ]
