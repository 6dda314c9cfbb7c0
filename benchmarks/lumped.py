"""The measured figures of the virtual house, its strategies and the four-state queue.

    python benchmarks/lumped.py

The status is 1 if a figure misses its target.
"""

import sys

import numpy as np
from hybridagg.problems import four_state, hvac

import hybridagg as ha

CUT = ("18:30", "19:00")
SEEDS = range(5)


def virtual_house() -> bool:
    print("The virtual house's largest error, in °F")
    errors = []
    for name, scenario in hvac.floor_area_scenarios().items():
        actual, virtual = hvac.follow_virtual_house(scenario)
        errors.append(np.abs(virtual - actual).max())
        print(f"  {name:32}{errors[-1]:.3f}")
    return bool(max(errors) < 0.1)


def strategies() -> bool:
    bundled = ha.read_scenario("two-stage")
    usual = bundled.replace({"inputs.heating_setpoint": 75})
    plans = {
        "two-stage": bundled,
        "two-stage, each minute": hvac.two_stage(usual, 0.5, *CUT, "20:00", interval="1 min"),
        "two-stage, not rehearsed": hvac.two_stage(usual, 0.5, *CUT, "20:00", rehearse=False),
        "setback of 0.7 °F": hvac.setback(usual, 0.7, *CUT),
        "queue of 10 groups": hvac.queuing(usual, 0.5, *CUT, "20:00"),
    }
    baseline = np.mean([ha.solve(usual, "units", seed=seed)["power_kw"] for seed in SEEDS])
    during, after = slice(90, 120), slice(120, None)
    print(f"Strategies against {baseline:.0f} kW; the range is over {len(SEEDS)} seeds")
    cuts, peaks = {}, {}
    for name, plan in plans.items():
        runs = np.array([ha.solve(plan, "units", seed=seed)["power_kw"] for seed in SEEDS])
        runs /= baseline
        cut = cuts[name] = 1 - runs[:, during].mean(axis=1)
        peaks[name], within = runs[:, after].max(axis=1), runs[:, during].mean(axis=0)
        print(
            f"  {name:28}cut {cut.min():.1%} to {cut.max():.1%}, power in it {within.min():.2f} to "
            f"{within.max():.2f}, rebound {peaks[name].min():.2f} to {peaks[name].max():.2f}"
        )
    delivered = np.abs(cuts["two-stage"] - 0.5).max() < 0.05
    return bool(delivered and peaks["two-stage"].max() < peaks["setback of 0.7 °F"].min())


def rebound() -> None:
    steps = [0, 0.25, 0.5, 1, 1.5, 2]
    print("The power after a setpoint step, in kW: at once, and the highest")
    peaks = hvac.rebound_peaks(ha.read_scenario("two-stage"), steps)
    for step, at_once, highest in zip(steps, *peaks, strict=True):
        print(f"  {step:4} °F {at_once:8.0f}{highest:8.0f}")


def queues() -> bool:
    time, met = np.linspace(0, 40, 801), True
    for queue, wanted in (
        (four_state.FourState(0.74), [0.13, 0.13, 0.37, 0.37]),
        (four_state.FourState(0.74, draws=0.1, stalls=0.1), [0.109, 0.125, 0.356, 0.410]),
    ):
        rest, ranks = queue.equilibrium(), (queue.controllability(), queue.observability())
        print(f"{queue}\n  equilibrium {rest.round(4)}, ranks {ranks}")
        for name, gain in (("pickup", None), ("with feedback", queue.gain())):
            run = queue.respond(four_state.COLD, time, gain)
            apart = np.abs(run.shares.T - wanted).max(axis=1)
            settled = time[apart > 0.01][-1]
            print(f"  {name:16}peak {run.power_kw.max():.3f}, within 0.01 after {settled:.1f} h")
            met &= apart[-1] < 5e-4 and ranks == (3, 3)
    return bool(met)


if __name__ == "__main__":
    met = [virtual_house(), strategies(), queues()]
    rebound()
    sys.exit(not all(met))
