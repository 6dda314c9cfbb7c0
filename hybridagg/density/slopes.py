"""How much a difference in each coefficient changes what a unit does, as probes show it."""

from collections.abc import Iterator, Mapping

import numpy as np

from hybridagg.arrays import Flags, Floats
from hybridagg.density.functions import Function
from hybridagg.density.survey import Survey
from hybridagg.load.calculus import jacobian
from hybridagg.load.system import symbol

# How much a relative difference in each counts, where one in the period counts 1.
_STAY, _SINGLE_STAY, _FIRST_STAY = 0.3, 0.7, 0.3
_FLOW, _GUARD, _RATE, _NOISE, _WALL, _CURVED_OUTPUT = 0.1, 0.05, 0.3, 0.3, 1.0, 0.5
_ENDS = 0.02, 0.98


def timing_slopes(seen: Survey, scaled: Floats, moves: Flags, settings: int) -> Iterator[Floats]:
    """By regression, the slopes of the logarithms of the period and of the stays."""
    stay_weight = _STAY if np.isfinite(seen.period).any() else _SINGLE_STAY
    timings = [(1, seen.period), *((_FIRST_STAY, times) for times in seen.first_switches)]
    for weight, hours in [*timings, *((stay_weight, stay) for stay in seen.stay)]:
        for timing in hours.reshape(settings, -1):
            known = np.flatnonzero(timing > 1e-6)
            if len(known) < max(len(timing) / 4, 2):
                continue
            x, y = scaled[:, known] * moves[:, None], np.log(timing[known])
            x, y = x - x.mean(axis=1, keepdims=True), y - y.mean()
            gram = x @ x.T
            ridge = np.diag(0.01 * gram.diagonal() + 1e-20)
            yield weight / np.sqrt(settings) * np.linalg.solve(gram + ridge, x @ y)[None]


def jacobian_slopes(seen: Survey, names: list[str]) -> Iterator[Floats]:
    """The slopes of each flow, level, rate and noise along the paths, relative to its size."""
    field, symbols = seen.field, [*map(symbol, names)]
    for path in seen.paths:
        phase, path = field.phase(path), path.take(np.arange(0, len(path), len(path) // 200 + 1))
        functions = [(_FLOW, phase.flow), *((_GUARD, g.region.level) for g in phase.guards)]
        functions += [(_RATE, jump.rate) for jump in phase.jumps if jump.rate]
        functions += [(_NOISE, phase.noise)]
        for weight, function in functions:
            if function.names.isdisjoint(names):
                continue
            exact = jacobian(function.expressions, symbols)
            for values, row in zip(field.evaluate(function, path), exact, strict=True):
                slopes = field.evaluate(Function(row, field.system.axes), path)
                fine = np.isfinite(values) & np.isfinite(slopes).all(axis=0)
                if (size := np.linalg.norm(values[fine])) > 0:
                    yield weight / size * np.linalg.qr(slopes[:, fine].T, mode="r")


def wall_slopes(seen: Survey, names: list[str]) -> Iterator[Floats]:
    """The slopes of each bound that probes came to, relative to the range of its state."""
    field, walls = seen.field, seen.field.system.walls
    if walls.names.isdisjoint(names) or not seen.paths:
        return
    x = np.hstack([path.x for path in seen.paths])
    met = (np.concatenate([field.walls(path) for path in seen.paths], axis=2) == x).any(axis=2)
    exact = jacobian(walls.expressions, [*map(symbol, names)])
    for row, is_met, span in zip(exact, met.flat, np.tile(np.ptp(x, axis=1), 2), strict=True):
        if is_met and span > 0:
            slopes = field.evaluate(Function(row, field.system.axes), seen.paths[0])
            yield _WALL / span * slopes[:, :1].T


@np.errstate(all="ignore")
def output_slope(
    seen: Survey, inputs: Mapping[str, Floats], name: str, values: Floats, scaled: Floats
) -> float:
    """What stands for a slope, where an output is curved in a coefficient with these values.

    A cluster's mean coefficient misses its mean output by the second difference over the whole
    range, times the square of its share of that range. So the root acts like a distance.
    """
    low, high = np.quantile(np.where(np.isinf(values), 0, values), _ENDS)
    fields = [seen.field.but({**inputs, name: value}) for value in (low, (low + high) / 2, high)]
    size, bend = np.zeros((2, len(seen.field.system.load.outputs)))
    for path in seen.paths:
        outputs = seen.field.phase(path).outputs
        left, middle, right = (field.evaluate(outputs, path) for field in fields)
        sizes, bends = np.abs([(left + middle + right) / 3, left - 2 * middle + right])
        size += np.where(np.isfinite(sizes), sizes, 0) @ path.weight
        bend += np.where(np.isfinite(bends), bends, 0) @ path.weight
    worst = (bend / size)[size > 0].max(initial=0)
    return float(
        _CURVED_OUTPUT * np.sqrt(worst) / (np.ptp(np.quantile(scaled, _ENDS)) / 2 or np.inf)
    )
