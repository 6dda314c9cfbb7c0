"""The setback in GridLAB-D, through the package `gridlabd`."""

import csv
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hybridagg.arrays import Floats

from . import houses as case
from .houses import Houses
from .measuring import Measurement, peak_memory

BATCH = 10
"""Its cost for each house grows with the number of houses in a model, and is least near this."""

_MODEL = """
clock {{
    timezone UTC0;
    starttime '{start}';
    stoptime '{stop}';
}}
module tape;
module climate;
module residential {{
    implicit_enduses NONE;
}}
class player {{
    double value;
}}
object player {{
    name setpoint;
    file {folder}/setpoint.player;
}}
object climate {{
    latitude 33;
    longitude 0.1;
    temperature {outdoor};
    humidity 0;
}}
{houses}
object group_recorder {{
    group "class=house";
    property hvac_load;
    interval 60;
    file {folder}/power.csv;
}}
"""
_HOUSE = """
object house {{
    name house{index};
    floor_area {floor_area};
    number_of_stories 1;
    ceiling_height 8;
    airchange_per_hour {airchange_rate};
    Rroof {r_roof};
    Rwall {r_wall};
    Rfloor {r_floor};
    Rdoors {r_door};
    glass_type GLASS;
    glazing_treatment CLEAR;
    glazing_layers ONE;
    window_frame THERMAL_BREAK;
    over_sizing_factor 0;
    heating_system_type HEAT_PUMP;
    auxiliary_system_type NONE;
    thermostat_mode COOL;
    cooling_setpoint setpoint.value*1+0;
    heating_setpoint 30;
    thermostat_deadband {deadband};
    thermostat_on_cycle_time 1;
    thermostat_off_cycle_time 1;
    hvac_breaker_rating 1000;
    air_temperature {start:.4f};
    mass_temperature {start:.4f};
}}
object ZIPload {{
    parent house{index};
    base_power {gain_kw:.6f};
    heatgain_fraction 1;
    power_fraction 1;
    power_pf 1;
}}
"""


def simulate(thermal: Houses) -> Measurement:
    """All these houses, batch by batch. Writing, loading and reading count as preparation."""
    count = len(thermal["floor_area"])
    starts = (
        case.SETPOINTS[0][1] + np.random.default_rng(0).uniform(-0.5, 0.5, count) * case.DEADBAND
    )
    columns = {**thermal, "start": starts, "gain_kw": thermal["internal_gain"] / case.BTU_PER_KWH}
    houses = [
        _HOUSE.format(index=index, **{name: values[index] for name, values in columns.items()})
        for index in range(count)
    ]
    began = time.perf_counter()
    batches = [_run(houses[first : first + BATCH]) for first in range(0, count, BATCH)]
    whole, own = time.perf_counter() - began, sum(batch.seconds for batch in batches)
    power = np.sum([batch.power for batch in batches], axis=0)
    return Measurement(own, whole - own, max(batch.memory for batch in batches), power=power)


def _run(houses: list[str]) -> Measurement:
    import gridlabd

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_model(houses, folder)
        simulator = gridlabd.GridLabD()
        try:
            simulator.set_working_directory(name)
            if simulator.load(str(folder / "model.glm")):
                raise RuntimeError(f"GridLAB-D refused the model: {simulator.get_messages()[:3]}")
            simulator.setup_after_load()
            began = time.perf_counter()
            if simulator.run():
                raise RuntimeError(f"GridLAB-D failed: {simulator.get_messages()[-3:]}")
            seconds = time.perf_counter() - began
            # The package runs each model in a process, and has no public way to reach or end it.
            memory = peak_memory(simulator._process.pid)
            simulator.finalize()
        finally:
            simulator._shutdown_worker()
        return Measurement(seconds, memory=memory, power=_read_power(folder / "power.csv"))


def _write_model(houses: list[str], folder: Path) -> None:
    changes = [(-case.WARM_UP_HOURS, case.SETPOINTS[0][1]), *case.SETPOINTS[1:]]
    player = "".join(f"{_stamp(hour)} UTC,{value}\n" for hour, value in changes)
    (folder / "setpoint.player").write_text(player)
    model = _MODEL.format(
        start=_stamp(-case.WARM_UP_HOURS),
        stop=_stamp(case.HOURS + 1 / 60),
        folder=folder.as_posix(),
        outdoor=case.OUTDOOR,
        houses="".join(houses),
    )
    (folder / "model.glm").write_text(model)


def _read_power(path: Path) -> Floats:
    rows = csv.reader(line for line in path.read_text().splitlines() if line and line[0] != "#")
    totals = {stamp[:19]: sum(map(float, values)) for stamp, *values in rows}
    return np.array([totals[_stamp(minute / 60)] for minute in range(60 * case.HOURS + 1)])


def _stamp(hours: float) -> str:
    return str(datetime(2021, 7, 2) + timedelta(seconds=round(3600 * hours)))
