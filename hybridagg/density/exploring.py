"""Probes for the places to which a run can take units, and constant inputs do not.

Those are the modes behind commands, behind rare chances and behind sequences of inputs, the end of
a long programme, and the states that a command sets.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.density.parcels import Parcels
from hybridagg.density.phases import Switch
from hybridagg.density.probing import Prober
from hybridagg.density.survey import Survey
from hybridagg.density.switching import fire
from hybridagg.errors import InputError
from hybridagg.scenario.sampling import turns


def explore(prober: Prober, table: Floats, first: Survey) -> Iterator[Survey]:
    """More surveys of the probes of `first`, each cut down to what is new in it."""
    system, pending, known = prober.system, [first], first.modes
    taken: set[str] = set()
    while pending:
        seen = pending.pop()
        for path in seen.paths:
            phase = seen.field.phase(path)
            for switch in (*phase.guards, *phase.jumps, *phase.commands):
                mode = system.phases[switch.target].mode
                if switch.place in taken or (mode in known and not prober.moves_by_command(switch)):
                    continue
                if onward := _follow(prober, table, seen, switch, path):
                    new = {mode} | onward.modes - known
                    known, taken = known | new, taken | {switch.place}
                    pending.append(onward)
                    yield _only(onward, new)


def _follow(
    prober: Prober, table: Floats, seen: Survey, switch: Switch, path: Parcels
) -> Survey | None:
    if not len(able := _able(prober, seen, switch, path)):
        return None
    try:
        return prober.follow(table, switch.target, _entries(prober, seen, switch, able))
    except InputError:
        return None  # These states and inputs may never meet. If they do, the run itself says so.


@np.errstate(all="ignore")
def _able(prober: Prober, seen: Survey, switch: Switch, path: Parcels) -> Parcels:
    """Points from which the switch is taken under some of the run's inputs."""
    if switch in seen.crossings:
        return seen.crossings[switch]
    field = seen.field.but(prober.touring(seen))
    able = field.evaluate(switch.region.holds, path)[0] > 0
    if switch.rate:
        able &= field.evaluate(switch.rate, path)[0] > 0
    return path.take(np.flatnonzero(able & (switch.command in {None, *prober.commands})))


def _entries(prober: Prober, seen: Survey, switch: Switch, able: Parcels) -> Floats:
    """For each probe, the states after the switch from one of these points: its own, if it can."""
    probes = np.arange(len(seen.hours))
    units = len(probes) // len(prober.settings)
    shuffled = np.argsort(turns(np.arange(len(able))))
    point = np.resize(shuffled, units)
    present, first = np.unique(able.source[shuffled] % units, return_index=True)
    point[present] = shuffled[first]
    chosen = able.take(point[probes % units])
    inputs = {name: values[chosen.source] for name, values in prober.touring(seen).items()}
    field = seen.field if switch in seen.crossings else seen.field.but(inputs)
    entered = fire(field, switch, chosen.but(source=probes, cluster=probes))
    return entered.x[: len(prober.system.load.states)]


def _only(seen: Survey, modes: set[int]) -> Survey:
    is_new = np.isin(np.arange(len(seen.stay)), list(modes))
    return replace(
        seen,
        paths=[path for path in seen.paths if seen.field.phase(path).mode in modes],
        first_switches=seen.first_switches[:1],
        stay=np.where(is_new[:, None], seen.stay, np.nan),
        recurs=np.zeros_like(seen.recurs),
    )
