"""The virtual house and the two-stage ramp of Zhou and others (their figures 4 and 11)."""

import numpy as np
from hybridagg.problems import hvac

import hybridagg as ha

from ..markdown_tables import table
from .houses import between
from .report import Report, panels

HALVED = (0.5, "18:30", "19:00", "20:00")
COPIES = 3


def largest_error() -> str:
    traces = map(hvac.follow_virtual_house, hvac.floor_area_scenarios().values())
    error = max(np.abs(virtual - actual).max() for actual, virtual in traces)
    row = ["largest error in twelve populations", "under 0.08 °F", f"{error:.3f} °F"]
    return table(["virtual house", "published", "ours"], [row])


def strategies() -> dict[str, ha.Scenario]:
    """The four scenarios of the paper's table 3. Scenario (c) is bundled with its ramps."""
    bundled = ha.read_scenario("two-stage")
    usual = bundled.replace({"inputs.heating_setpoint": 75})
    mixed = usual.replace({"population.parameters.setpoint_offset": 0})
    alike = mixed.replace({"population.parameters.floor_area": 2000})
    return {
        "(a) like houses, ramps": hvac.two_stage(alike, *HALVED),
        "(b) mixed areas, ramps": hvac.two_stage(mixed, *HALVED),
        "(c) mixed setpoints too, ramps": bundled,
        "(d) like houses, queue": hvac.queuing(alike, *HALVED),
    }


def reproduce() -> Report:
    rows = []
    with panels(2, 2, "time of day (h)", "power ÷ baseline") as (figure, axes):
        for ax, (name, scenario) in zip(axes, strategies().items(), strict=True):
            solution = ha.solve(scenario, "units", copies=COPIES)
            power = solution["power_kw"] / solution["power_kw"][between(solution, 0, 90)].mean()
            cut, air = (
                1 - power[between(solution, 90, 120)].mean(),
                solution["mean_air_temperature"],
            )
            rows.append([name, f"{cut:.0%}", f"{(air[0] - air.min()) / 1.8:.2f} °C"])
            ax.plot(17 + solution.time, power, label="unit simulator")
            ax.axvspan(18.5, 19, color="grey", alpha=0.15, linewidth=0, label="half is asked")
            ax.set(title=name, ylim=0)
    ramps = table(["scenario", "cut", "fall of the mean air"], rows)
    return Report([largest_error(), ramps], {"two-stage": figure})
