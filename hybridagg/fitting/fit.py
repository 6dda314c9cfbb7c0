"""From a scenario with `[fit]` to its fitted values, their intervals and their scores."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hybridagg.arrays import Flags
from hybridagg.errors import warn
from hybridagg.fitting import screening, uncertainty, validation
from hybridagg.fitting.background import Background, hour_shares, weekly_steps
from hybridagg.fitting.doubts import doubts
from hybridagg.fitting.result import DETERMINED, Fit
from hybridagg.fitting.search import Search
from hybridagg.fitting.settings import Settings, read_settings
from hybridagg.fitting.trials import Trials
from hybridagg.kernel.threads import one_thread, thread_count
from hybridagg.preparing import as_scenario, overridden
from hybridagg.progress import progress
from hybridagg.scenario.caching import reading_once
from hybridagg.scenario.keys import where
from hybridagg.scenario.scenario import POWER, Scenario
from hybridagg.warning_capture import held_warnings

ON_LIMIT = 0.005
"""Of the span of the limits."""


def fit(
    scenario: Scenario | str | Path,
    *,
    meter: Mapping[str, Any] | None = None,
    vary: Mapping[str, Any] | None = None,
    background: str | None = None,
    hold_out: str | None = None,
    seed: int | None = None,
) -> Fit:
    """Fit numbers in a scenario to a meter's readings.

        found = ha.fit("houses.toml", vary={"population.count": (100, 5000)})
        found.values, found.intervals, found.scenario

    Arguments that are given override the scenario's `[fit]`.

    - `meter`: the readings, as in `{"file": "meter.csv", "column": "kw"}`.
    - `vary`: by dotted key, the lowest and the highest value. The scenario has the first guess.
    - `background`: "weekly" also fits a power for each hour of a weekday and of a weekend day.
    - `hold_out`: the length of the blocks of which every fourth is held out, such as "7 d".
    - `seed`: for the solver's random numbers.
    """
    if isinstance(meter, Mapping) and isinstance(meter.get("file"), str | os.PathLike):
        meter = {**meter, "file": Path(meter["file"]).absolute()}
    keys = {"meter": meter, "vary": vary, "background": background, "hold_out": hold_out}
    changes: dict[str, Any] = {f"fit.{key}": value for key, value in keys.items()}
    scenario = as_scenario(scenario)
    if seed is not None:
        changes["solver.seed"] = overridden(scenario, {"seed": seed}).solver.seed
    with reading_once(), one_thread(), _threads() as pool, progress(1, "Fitting") as update:
        with held_warnings() as known:  # Reading the scenario has given these.
            scenario = scenario.replace({k: v for k, v in changes.items() if v is not None})
        settings, rounds = read_settings(scenario), count(1)
        trials = Trials(scenario, settings.unknowns, settings.readings, pool)
        with held_warnings():  # They would be about values that are only tried.
            search, found = _fit(settings, trials, lambda: update(1 - 0.8 ** next(rounds)))
        with held_warnings() as messages:
            trials.warn_at(search.position)
    for message in messages:
        if message not in known:
            warn(message)
    for message in doubts(search, found):
        warn(where(scenario.document, "fit") + message)
    return found


@contextmanager
def _threads() -> Iterator[Executor]:
    """One for each trial that can run at once. The kernel's own threads do the work."""
    pool = ThreadPoolExecutor(thread_count(), "hybridagg-trial")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _fit(settings: Settings, trials: Trials, tick: Callable[[], None]) -> tuple[Search, Fit]:
    """First without the readings that are held out, for the score, and then with all."""
    readings, unknowns = settings.readings, settings.unknowns
    hours = hour_shares(trials.scenario, readings)
    shares = hours if settings.is_weekly else sparse.csr_array((len(readings), 0))
    guess = np.array([unknown.position(unknown.guess) for unknown in unknowns])
    held = validation.held_out(readings, settings.hold_out)
    held &= np.count_nonzero(~held) > settings.size
    name, degrees = validation.temperature(trials.scenario_at(guess), readings) or (None, None)

    search, scores = Search(trials, guess, Background(shares, ~held), tick), {}
    _leave_out(search, hours, held)
    search.descend()
    spikes = _settle(search, hours, held)
    if held.any():
        scores = validation.scores(readings.power, search.model()[0], hours, degrees, held, spikes)
        spikes = _settle(search, hours, np.zeros_like(held))
    findings = _findings(search)
    search.round_counts()

    (fitted, background), changes = search.model(), trials.changes(search.position)
    if (start := trials.scenario.start_time) and settings.is_weekly:
        changes[f"background.{POWER}"] = weekly_steps(background, start)
    return search, Fit(
        scenario=trials.scenario.replace(changes),
        values={u.key: u.number(x) for u, x in zip(unknowns, search.position, strict=True)},
        scores=scores,
        temperature=name,
        time=readings.times,
        meter=readings.power,
        fitted=fitted,
        held_out=held,
        spikes=spikes,
        gaps=readings.gaps,
        **findings,
    )


def _leave_out(search: Search, hours: sparse.csr_array, held: Flags) -> Flags:
    """These readings, and the spikes as they look from here. Returns the spikes."""
    trials = search.trials
    spikes = screening.spikes(trials.readings.power, trials.trace(search.position).power, hours)
    search.background = replace(search.background, used=~(spikes | held))
    return spikes


def _settle(search: Search, hours: sparse.csr_array, held: Flags) -> Flags:
    """Refine until there are enough particles. Returns the spikes."""
    while True:
        spikes = _leave_out(search, hours, held)
        search.refine()
        if not search.add_particles():
            return spikes


def _findings(search: Search) -> dict[str, Any]:
    """The fields of a `Fit` that say how well its values are known."""
    unknowns, position = search.trials.unknowns, search.position
    widths = uncertainty.half_widths(search)
    triples = list(zip(unknowns, position.tolist(), widths.tolist(), strict=True))
    # An interval that fills its limits says nothing, however narrow they are.
    loose = np.array([u.relative_reach(x, w) > DETERMINED or w > 0.5 for u, x, w in triples])
    keys = np.array([*(unknown.key for unknown in unknowns), "background"], object)
    return {
        "intervals": {u.key: u.interval(x, width) for u, x, width in triples},
        "undetermined": tuple(keys[:-1][loose]),
        "confounded": tuple(tuple(keys[own]) for own in uncertainty.confounded(search, loose)),
        "on_limit": tuple(keys[:-1][np.minimum(position, 1 - position) < ON_LIMIT]),
    }
