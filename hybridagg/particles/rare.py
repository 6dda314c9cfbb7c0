"""Rare transitions: a stratum for the first firing, and the error from modes that few reach."""

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.kernel.lanes import Lanes
from hybridagg.kernel.particles import GROUPS
from hybridagg.kernel.point import Point
from hybridagg.load import nodes
from hybridagg.load.system import Expression, Load, symbol
from hybridagg.particles.ensemble import Ensemble, join
from hybridagg.particles.schedule import play, some_inputs
from hybridagg.results.scores import main_column
from hybridagg.scenario.sampling import stratified_shares
from hybridagg.scenario.scenario import Scenario

RARE_HAZARD = 0.03
"""Rates are rare if their integral over the run is below this."""
FEW = 25
"""With fewer particles in a mode, replicates may agree on it by chance."""
PILOT = 16
"""The particles of a trial run."""


def split_by_hazard(scenario: Scenario, ensemble: Ensemble, rng: np.random.Generator) -> Ensemble:
    """Where rates are rare, each particle gives a little of its weight to a twin that may fire.

    A particle first fires when the integral of its rate reaches an exponential draw. The twin has
    a draw below a limit, and the particle one above it.
    """
    if not (ensemble.program.equations.rates and len(ensemble)):
        return ensemble
    pilot = ensemble.spread(PILOT)
    pilot.particles.hazard[:] = -1
    play(scenario, pilot)
    if not 0 < (hazard := abs(pilot.particles.hazard + 1).max()) < RARE_HAZARD:
        return ensemble
    twin, chance = ensemble.copy(), -np.expm1(-2 * hazard)
    twin.seed(rng)
    p, q = ensemble.particles, twin.particles
    for own in (np.flatnonzero(q.group == group) for group in range(GROUPS)):
        q.hazard[rng.permutation(own)] = np.log1p(-chance * stratified_shares(rng, 1, len(own))[0])
    q.weight, q.paired[:] = chance * p.weight, 0
    p.weight, p.hazard = p.weight - q.weight, p.hazard - 2 * hazard
    return join(scenario, [ensemble, twin])


def visitors(ensemble: Ensemble) -> Floats:
    """Per mode, the particles that are in it or that left it by their last transition."""
    p, load = ensemble.particles, ensemble.load
    sources = np.array([t.source for t in load.transitions], np.int64)
    modes = np.append(p.mode.astype(np.int64), sources[p.last[p.last >= 0].astype(np.int64)])
    return np.bincount(modes, minlength=len(load.modes)).astype(float)


def _main_formulas(load: Load) -> list[Expression]:
    """The main column's expression in each mode. There are none if it is not an output."""
    if (name := main_column(load)) not in load.outputs:
        return []
    return [mode.outputs[load.outputs.index(name)] for mode in load.modes]


def mode_outputs(scenario: Scenario, ensemble: Ensemble) -> Floats:
    """The main column of a typical unit, were it in each mode: of shape (modes, instants)."""
    load, sample = scenario.load, ensemble.spread()
    if not ((formulas := _main_formulas(load)) and len(sample)):
        return np.eye(len(load.modes), 1)
    values = np.nan_to_num([sample.evaluate(formulas, u) for u in some_inputs(scenario)], posinf=0)
    return np.asarray(np.average(values, axis=2, weights=sample.particles.weight + 1e-300).T)


@np.errstate(all="ignore")
def jump_counts(scenario: Scenario, ensemble: Ensemble) -> Floats:
    """A row for each condition in the main output on which units can differ.

    It has the particles for which the condition holds, those for which it does not, and their
    number times what the output would change by if every unit changed sides.
    """
    formulas, p, counts = _main_formulas(scenario.load), ensemble.particles, []
    known = ensemble.values(scenario.inputs_at(scenario.duration))
    point = Point(Lanes({}, len(p)), {symbol(n): np.float64(v) for n, v in known.items()}, {})
    pairs = (pair for node in nodes.walk(formulas) if node.is_Piecewise for pair in node.args)
    for when in dict.fromkeys(pair.cond for pair in pairs):
        if np.ndim(holds := point.value(when)):
            other = point.but({when: ~holds})
            changes = [abs(other.value(y) - point.value(y)) for y in formulas]
            change = np.nansum([p.weight * (p.mode == m) * own for m, own in enumerate(changes)])
            counts.append([holds.sum(), len(p) - holds.sum(), len(p) * change])
    return np.reshape(counts, (-1, 3))


def unseen_jumps(counts: Floats, size: int) -> float:
    """What the main column may lack because few of `size` particles are beyond a jump in it."""
    fewer = counts[:, :2].min(axis=1)
    return float((counts[:, 2] / size**2 * np.sqrt(fewer + 1))[fewer < FEW].max(initial=0))


def unseen_modes(
    scenario: Scenario, units: Floats, seen: Floats, outputs: Floats, size: int
) -> float:
    """What the main column may lack because few of `size` particles, or none, reached some mode.

    `units` and `seen` have the most units and the particles in each mode. A count of k particles is
    uncertain by √(k + 1), as in a Poisson process.
    """
    load = scenario.load
    seen = np.maximum(seen * (units > 0), size * units / (units.sum() or 1))
    possible = [t for t in load.transitions if t.command in (None, *scenario.commands)]
    ways = [t for t in possible if seen[t.target] < FEW]
    doubt = 0.0
    for source in np.flatnonzero(seen >= FEW):
        reached = {int(source)}
        for _ in load.modes:
            reached |= {t.target for t in ways if t.source in reached}
        for mode in reached:
            change = abs(outputs[mode] - outputs[source]).max()
            doubt = max(doubt, change * units[source] / size * np.sqrt(seen[mode] + 1))
    return float(doubt)
