"""Two house-by-house simulations of the setback, compiled by numba and apart from the engine.

With its compressor on or off a house is linear: the distance of (air, mass) from their resting
point is the sum of two decaying modes. `exact` follows those in closed form and finds each switch
by Newton's method. `monte_carlo` is the fastest fair rival that we know.
"""

# ruff: noqa: NPY002
# Inside numba, np.random is its own generator.

from typing import NamedTuple

import numba
import numpy as np

from hybridagg.arrays import Floats

from .houses import BTU_PER_KWH, DEADBAND, OUTDOOR, WARM_UP_HOURS, Houses, setpoint_by_minute

_MINUTE = 1 / 60
_HALF_BAND = DEADBAND / 2


class _Dynamics(NamedTuple):
    slow_rate: Floats
    fast_rate: Floats
    slow_shape: Floats
    """How far the mass moves in this mode, for each degree that the air does."""
    fast_shape: Floats
    idle_air: Floats
    """Where the air comes to rest with the compressor off."""
    pull: Floats
    """How far the compressor moves the resting point."""
    mass_lead: Floats
    """How far the mass rests above the air."""
    power: Floats


def exact(thermal: Houses, copies: int, seed: int = 0) -> Floats:
    """Total kW in each minute, as the mean over `copies` random starts of each house."""
    return _exact(_dynamics(thermal), setpoint_by_minute(), copies, seed)[60 * WARM_UP_HOURS :]


def monte_carlo(thermal: Houses, copies: int, seed: int = 0) -> Floats:
    """As `exact`, in whole minutes, with a correction for the part that follows a switch."""
    setpoint = setpoint_by_minute()
    return _monte_carlo(_dynamics(thermal), setpoint, copies, seed)[60 * WARM_UP_HOURS :]


def _dynamics(thermal: Houses) -> _Dynamics:
    ua, coupling, gain = thermal["ua"], thermal["mass_conductance"], thermal["internal_gain"]
    air_loss = (ua + coupling) / thermal["air_heat_capacity"]
    to_air = coupling / thermal["air_heat_capacity"]
    to_mass = coupling / thermal["mass_heat_capacity"]
    gap = np.sqrt((to_mass - air_loss) ** 2 + 4 * to_air * to_mass)
    slow, fast = (gap - air_loss - to_mass) / 2, (-gap - air_loss - to_mass) / 2
    # GridLAB-D's curves for an air conditioner, in dry air.
    cooling = thermal["cooling_capacity"] * (1.48924533 - 0.00514995 * OUTDOOR)
    efficiency = thermal["cooling_cop"] / (0.01066989 * OUTDOOR - 0.01363961)
    sensible = cooling / (1.1 + 0.3 / (1 + np.exp(4)))
    return _Dynamics(
        slow_rate=slow,
        fast_rate=fast,
        slow_shape=(slow + air_loss) / to_air,
        fast_shape=(fast + air_loss) / to_air,
        idle_air=OUTDOOR + gain / ua,
        pull=(thermal["fan_power"] * BTU_PER_KWH - sensible) / ua,
        mass_lead=gain / 2 / coupling,
        power=cooling / efficiency / BTU_PER_KWH + thermal["fan_power"],
    )


@numba.njit(cache=True, error_model="numpy")
def _exact(houses: _Dynamics, setpoint: Floats, copies: int, seed: int) -> Floats:
    np.random.seed(seed)
    total = np.zeros(len(setpoint))
    for i in range(len(houses.power)):
        r1, r2 = houses.slow_rate[i], houses.fast_rate[i]
        v1, v2 = houses.slow_shape[i], houses.fast_shape[i]
        over_a_minute = np.exp(r1 * _MINUTE), np.exp(r2 * _MINUTE)
        # A switch moves the resting point, and so adds this to the size of each mode.
        jump1, jump2 = houses.pull[i] * (v2 - 1) / (v2 - v1), houses.pull[i] * (1 - v1) / (v2 - v1)
        for _ in range(copies):
            rest, on = houses.idle_air[i], False
            away = setpoint[0] + np.random.uniform(-_HALF_BAND, _HALF_BAND) - rest
            fast = (away * (1 - v1) - houses.mass_lead[i]) / (v2 - v1)
            slow = away - fast
            # Starts that are spread over two hours leave no ringing after the warm-up.
            for minute in range(np.random.randint(120), len(setpoint)):
                left = _MINUTE
                while left > 1e-12:
                    way = -1.0 if on else 1.0
                    edge = setpoint[minute] + way * _HALF_BAND - rest
                    if way * (slow + fast - edge) > -1e-6:
                        slow, fast = slow - way * jump1, fast - way * jump2
                        rest, on = rest + way * houses.pull[i], not on
                        continue
                    if left == _MINUTE:
                        total[minute] += on * houses.power[i]
                        decay1, decay2 = over_a_minute
                    else:
                        decay1, decay2 = np.exp(r1 * left), np.exp(r2 * left)
                    t, end = left, slow * decay1 + fast * decay2
                    if way * (end - edge) > 0:
                        t *= (edge - slow - fast) / (end - slow - fast)
                        for _ in range(2):
                            f1, f2 = slow * np.exp(r1 * t), fast * np.exp(r2 * t)
                            t = min(max(t - (f1 + f2 - edge) / (r1 * f1 + r2 * f2), 1e-9), left)
                        decay1, decay2 = np.exp(r1 * t), np.exp(r2 * t)
                    slow, fast, left = slow * decay1, fast * decay2, left - t
    return total / copies


@numba.njit(cache=True, fastmath=True)
def _monte_carlo(houses: _Dynamics, setpoint: Floats, copies: int, seed: int) -> Floats:
    np.random.seed(seed)
    r1, r2, v1, v2, idle_air, pull, lead, power = houses
    e1, e2 = np.exp(r1 * _MINUTE), np.exp(r2 * _MINUTE)
    # The matrix exponential over one minute.
    air_air, air_mass = (v2 * e1 - v1 * e2) / (v2 - v1), (e2 - e1) / (v2 - v1)
    mass_air, mass_mass = -v1 * v2 * air_mass, (v2 * e2 - v1 * e1) / (v2 - v1)
    total, count = np.zeros(len(setpoint)), len(power)
    for _ in range(copies):
        air = setpoint[0] + np.random.uniform(-_HALF_BAND, _HALF_BAND, count)
        mass, running = air.copy(), np.zeros(count)
        for minute in range(len(setpoint)):
            centre, now = setpoint[minute], 0.0
            for i in range(count):  # With no real branch, this compiles to vector instructions.
                before = air[i] - centre
                on = 1.0 if before >= _HALF_BAND else 0.0 if before <= -_HALF_BAND else running[i]
                now += on * power[i]
                rest = idle_air[i] + on * pull[i]
                air_away, mass_away = air[i] - rest, mass[i] - rest - lead[i]
                new_air = rest + air_air[i] * air_away + air_mass[i] * mass_away
                new_mass = rest + lead[i] + mass_air[i] * air_away + mass_mass[i] * mass_away
                # The share of the minute that belongs after a switch.
                way, after = 1 - 2 * on, new_air - centre
                late = max(way * after - _HALF_BAND, 0.0) / max(way * (after - before), 1e-9)
                kick = way * pull[i] * late
                bend = 1 + (1 - late) * (1 - air_air[i]) / 2
                air[i] = new_air + kick * (1 - air_air[i] - air_mass[i]) * bend
                mass[i] = new_mass + kick * (1 - mass_air[i] - mass_mass[i]) * late
                running[i] = 1 - on if late > 0 else on
            total[minute] += now
    return total / copies
