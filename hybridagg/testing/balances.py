"""The balances that a load declares: d E[stored] / dt = E[rate]."""

from collections.abc import Iterator

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.grid.constants import SOME_POINTS
from hybridagg.grid.equations.quadrature import quadrature
from hybridagg.load.calculus import derivative
from hybridagg.load.system import Balance, symbol
from hybridagg.testing.declared import Declared
from hybridagg.testing.example import Example, Frame
from hybridagg.testing.outcomes import demand, judge_only_if

_POINTS = 64
"""In each mode at each row."""
_TOLERANCE = 1e-3
_DEVIATIONS = 6


def check_declaration(example: Example) -> None:
    """By Dynkin's formula, the rate is the load's generator applied to what is stored."""
    load = example.scenario.load
    judge_only_if(load.balances)
    if not example.shared.get("balanced"):
        for balance in load.balances:
            for index in range(len(load.modes)):
                for frame in example.frames[:: len(example.frames) // 4 + 1]:
                    _check_mode(balance, index, frame)
    example.shared["balanced"] = True


def _check_mode(balance: Balance, mode: int, frame: Frame) -> None:
    here = np.flatnonzero((frame.mode == mode) & (frame.weight > 0))
    if not len(here := here[:: len(here) // _POINTS + 1]):
        return
    declared, x = frame.declared.take(here), frame.x[:, here]
    terms, (rate,) = (
        np.array([*_generator(balance, mode, declared, x)]),
        declared.at([balance.rate[mode]], x),
    )
    change, size = terms.sum(axis=0), np.abs(terms).sum(axis=0) + np.abs(rate)
    worst = (off := np.abs(change - rate) - _TOLERANCE * size - 1e-12 * size.max()).argmax()
    load, hours = declared.load, declared.load.hours_per_time_unit
    point = ", ".join(f"{s.name} = {v:.5g}" for s, v in zip(load.states, x[:, worst], strict=True))
    demand(
        off[worst] <= 0,
        f"The load's balance '{balance.name}' is false. In '{load.modes[mode].name}' at {point}, "
        f"what is stored changes by {change[worst] * hours:.5g}, and the rate is "
        f"{rate[worst] * hours:.5g}",
    )


def _generator(balance: Balance, mode: int, declared: Declared, x: Floats) -> Iterator[Floats]:
    """Its terms: of the flow and the noise along each state, and of each random transition."""
    load, stored = declared.load, balance.stored[mode]
    names, flow, (low, high) = (
        [symbol(s.name) for s in load.states],
        declared.flow(mode, x),
        declared.bounds(x),
    )
    slopes = [derivative(stored, name) for name in names]
    flow[((x <= low) & (flow < 0)) | ((x >= high) & (flow > 0))] = 0
    yield from declared.at(slopes, x) * flow
    curvatures = declared.at(map(derivative, slopes, names), x)
    yield from curvatures * declared.at(load.modes[mode].noise, x) ** 2 / 2
    for t in load.transitions:
        if t.source == mode and t.rate is not None:
            values, chances = np.empty((0, 1)), np.ones(1)
            if t.draws:
                values, chances = quadrature(list(t.draws.values()), 4 * SOME_POINTS)
            draws = dict(zip(t.draws, values[..., None], strict=True))
            after = declared.reset(t, x[:, None].repeat(len(chances), axis=1), **draws)
            jump = chances @ declared.at([balance.stored[t.target]], after)[0]
            rate, may, now = declared.at([t.rate, t.only_if, stored], x)
            yield rate * may * (jump - now)


def _per_particle(example: Example, balance: Balance) -> tuple[Floats, Floats, Floats]:
    """What each one stored at the start or as it arrived, at the end, and its rate's integral."""
    first, last = example.frames[0], example.frames[-1]
    each = np.arange(len(first.mode))
    stored = [own.declared.at(balance.stored, own.x)[own.mode, each] for own in (first, last)]
    column = example.scenario.load.outputs.index(f"{balance.name}: rate")
    return stored[0], stored[1], last.ensemble.particles.integrals[column]


def check_particles(example: Example) -> None:
    """Over the whole run, which takes in guards, commands and walls too."""
    weight = example.frames[-1].weight
    for balance in example.scenario.load.balances:
        first, last, gained = weight * np.array(_per_particle(example, balance))
        residual = last - first - gained
        scatter = np.sqrt(len(weight)) * residual[weight > 0].std() if weight.any() else 0
        allowed = _DEVIATIONS * scatter + _TOLERANCE * _turnover(first, last, gained)
        demand(
            abs(residual.sum()) <= allowed,
            f"The load's balance '{balance.name}' is false. Over the run, the store changes by "
            f"{(last - first).sum():.5g} in all, and the rate adds up to {gained.sum():.5g}",
        )


def _turnover(first: Floats, last: Floats, gained: Floats) -> float:
    return float(np.sum(np.abs(last - first) + np.abs(gained) + _TOLERANCE * np.abs(first)))


def residual(example: Example, table: dict[str, Floats], integrals: dict[str, float]) -> float:
    """The worst of a run's balances, as a share of all that its units gain and lose."""
    shares, (before, after) = [], (example.frames[row].weight for row in (0, -1))
    for balance in example.scenario.load.balances:
        first, last, gained = _per_particle(example, balance)
        stored = table[f"{balance.name}: stored"]
        left = (
            stored[-1] - stored[0] - first @ (after - before) - integrals[f"{balance.name}: rate"]
        )
        shares.append(abs(left) / (_turnover(after * first, after * last, after * gained) or 1))
    return float(max(shares))
