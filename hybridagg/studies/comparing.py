"""Schemes side by side, or one scheme at several resolutions."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hybridagg.errors import InputError, suggest, warn
from hybridagg.files.documents import Section
from hybridagg.grid.building import choose
from hybridagg.grid.scheme import Scheme
from hybridagg.grid.search.reference import Reference as Particles
from hybridagg.plugins import load_scheme, scheme_names
from hybridagg.preparing import (
    DEFAULT_SCHEME,
    find_scheme,
    known_schemes,
    listed_schemes,
    overrides_in,
    prepare,
)
from hybridagg.progress import progress
from hybridagg.results.comparison import Comparison, Entry, Reference
from hybridagg.results.scores import main_column, score
from hybridagg.results.solution import Solution
from hybridagg.runs import PARTICLES, UNITS, Rival, simulate, solve_once
from hybridagg.scenario.keys import MOST_UNITS, whole_number
from hybridagg.scenario.scenario import Scenario, is_steady
from hybridagg.scenario.stepping import Stepper
from hybridagg.studies.references import expected_units, find_reference
from hybridagg.studies.refinement import MOST_LEVELS, STUDIES, Level, levels_of, with_orders
from hybridagg.warning_capture import held_warnings

ALL = "all"
_USUAL = (DEFAULT_SCHEME, "upwind")
_FEW_UNITS = 20_000
"""With more, a run of the simulator would only repeat the simulated reference, at its cost."""
_LONG_RUN = 24
"""In hours. Past it, each rival and the simulator take about as long as the reference."""
_LEFT_OUT = f"Left out to save time, as the run is longer than {_LONG_RUN} h. Name it to run it."


def compare(
    scenario: Scenario | str | Path,
    schemes: Any = None,
    reference: Any = None,
    *,
    reference_rows: str | None = None,
    refine: str | None = None,
    levels: int = 4,
    column: str | None = None,
    copies: int | None = None,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    max_cells: int | None = None,
    grid: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
) -> Comparison:
    """Run a scenario with several schemes, and score one `column` of each: by default the power.

    `schemes` are names or scheme objects, or "all". `reference` is a table, its path or a
    `Solution`; by default each unit is simulated, `copies` times over. `reference_rows` says
    whether it holds each "instant", or the "mean" until its next row. `refine` runs each scheme at
    several `levels` of "cells", "time_step", "clusters", all "together", or the "trade" between
    clusters and cells. The other arguments are those of `solve`.
    """
    scenario, _, _ = prepare(scenario, DEFAULT_SCHEME, 1, overrides_in(locals()))
    column = _checked_column(scenario, column)
    counts = Section({"levels": levels, "copies": copies}, "")
    levels = whole_number(counts, "levels", 2, MOST_LEVELS)
    copies = None if copies is None else whole_number(counts, "copies", 2, MOST_UNITS)
    if refine is not None and refine not in STUDIES:
        name = str(refine)[:100]
        raise InputError(f"'{name}' cannot be refined", suggest(name, STUDIES), place="refine")
    chosen = _choose(scenario, schemes, refining=refine is not None)
    if "control" in scenario.document.data:
        warn("The population is compared as it is when left alone: [control] is not used.")
    scenario, truth = find_reference(scenario, reference, column, copies, reference_rows)
    # One run of particles checks all grids, and its time is no scheme's.
    particles = Particles(scenario) if scenario.solver.check else None
    scenario = replace(scenario, solver=replace(scenario.solver, check=False))
    import_module("sklearn.cluster")  # Or the first scheme's seconds would pay for it.
    entries: list[Entry] = []
    for name, scheme in chosen:
        if schemes is None and _is_slow(name, scenario):
            entries.append(Entry(name, failure=_LEFT_OUT))
            continue
        try:
            scheme = find_scheme(scenario, scheme)
            runs = levels_of(scenario, scheme, refine, levels) if refine else [Level(scenario)]
            if isinstance(scheme, Scheme) and not refine:  # The search is no part of its seconds.
                runs = [Level(scenario, choose(scenario, scheme).resolution)]
        except Exception as error:
            entries.append(_failed(name, error))
            continue
        with progress(len(runs), name) as update:
            own = []
            for level in runs:
                entry = _attempt(name, scheme, level, column, truth)
                if particles and entry.solution and isinstance(scheme, Scheme):
                    measured = particles.error_of(entry.solution.table)
                    entry = replace(
                        entry, solution=replace(entry.solution, estimated_error=measured)
                    )
                own.append(entry)
                update(len(own))
        entries += with_orders(own, column) if refine and refine != "trade" else own
    if all(entry.solution is None for entry in entries):
        cause = f"No run succeeded. {entries[0].scheme}: {entries[0].failure.rstrip('.')}"
        raise InputError(cause, "Mend that, or compare other schemes")
    return Comparison(scenario, column, truth, entries, refine)


def _checked_column(scenario: Scenario, column: str | None) -> str:
    if column is None:
        return main_column(scenario.load)
    if column not in (known := scenario.load.columns):
        name = str(column)[:100]
        raise InputError(f"The result has no column '{name}'", suggest(name, known), place="column")
    return column


def _choose(scenario: Scenario, schemes: Any, *, refining: bool) -> list[tuple[str, Any]]:
    """Names, each with what `find_scheme` takes. A misspelt one is refused before any run."""
    own = scenario.solver.scheme or DEFAULT_SCHEME
    if schemes is None and refining:
        schemes = [DEFAULT_SCHEME if own in (PARTICLES, UNITS) else own]
    elif schemes is None or (isinstance(schemes, str) and schemes == ALL):
        offered = [n for n in scheme_names() if _is_offered(n, scenario, schemes == ALL, refining)]
        few = schemes == ALL or expected_units(scenario) <= _FEW_UNITS
        schemes = [own, *_USUAL, *offered, *[PARTICLES] * (schemes == ALL), *[UNITS] * few]
        schemes = [name for name in schemes if not (refining and name in (PARTICLES, UNITS))]
    else:
        schemes = listed_schemes(schemes)
    chosen = {}
    for scheme in schemes:
        if isinstance(scheme, str) and scheme in known_schemes():
            chosen[scheme] = scheme, scheme
            continue
        try:
            chosen[repr(id(scheme))] = find_scheme(scenario, scheme or "").name, scheme
        except InputError as error:
            raise InputError(error.cause, error.fix, place="schemes") from None
    if not chosen:
        raise InputError("No scheme is named", f"Name some, or '{ALL}'", place="schemes")
    return list(chosen.values())


def _is_offered(name: str, scenario: Scenario, everything: bool, refining: bool) -> bool:
    """Whether to run a scheme that was not named. Rivals and plug-ins are there to be seen."""
    try:
        scheme = load_scheme(name)
        if isinstance(scheme, Rival):
            return not refining and scheme.applies_to(scenario)
    except Exception:
        return True  # Its row will say what is wrong with it.
    return everything or not type(scheme).__module__.startswith("hybridagg.")


def _is_slow(name: str, scenario: Scenario) -> bool:
    """Whether a model that nobody asked for would follow single units through a long run."""
    if scenario.duration <= _LONG_RUN or not scenario.population or name == scenario.solver.scheme:
        return False
    try:
        return name == UNITS or isinstance(load_scheme(name), Rival)
    except Exception:
        return False  # Its row will say what is wrong with it.


def _attempt(name: str, scheme: Any, level: Level, column: str, truth: Reference) -> Entry:
    lowest: list[float] = []

    def watch(row: int, stepper: Stepper) -> None:
        if len(q := getattr(stepper, "q", ())):
            lowest.append(float(np.min(q)))

    started = time.process_time()
    try:
        with held_warnings() as heard:
            if scheme is None:
                solution = simulate(level.scenario)
            else:
                solution = solve_once(level.scenario, scheme, level.resolution, watch)
        seconds, values = time.process_time() - started, solution[column]
        # A mean over no units is the only value that may be missing.
        rows = np.isfinite(truth.values) & (np.isfinite(values) | ~_is_empty(solution))
        scores = score(values[rows], truth.values[rows])
    except Exception as error:  # Other packages' schemes run here, and may fail in any way.
        return replace(_failed(name, error), figures=level.figures)
    for message in heard:
        warn(f"{name}: {message}")
    details = solution.details
    figures = {
        **scores._asdict(),
        "peak_error": math.nan if is_steady(level.scenario) else scores.peak_error,
        "lost_units": _lost_units(solution),
        "lowest_density": min(lowest, default=math.nan),
        **{key: details.get(key, math.nan) for key in ("clusters", "cells")},
        "time_step_h": details.get("time_step", math.nan),
        "seconds": seconds,
    }
    return Entry(name, solution, {**level.figures, **figures})


def _failed(name: str, error: Exception) -> Entry:
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Entry(name, failure=" ".join(text.split()))


def _units(solution: Solution) -> Any:
    """Row by row; nan for a model that does not count them."""
    unknown = np.full(len(solution.time), np.nan)
    return sum(solution.table.get(f"units_{m.name}", unknown) for m in solution.scenario.load.modes)


def _is_empty(solution: Solution) -> Any:
    return _units(solution) == 0


def _lost_units(solution: Solution) -> float:
    """Those that started or arrived, less those that are there at the end."""
    arrivals = solution.scenario.arrivals
    if solution.scheme == UNITS and arrivals and not arrivals.timed:
        return math.nan  # How many arrive is left to chance.
    if arrivals and solution.scenario.has_means:
        return math.nan  # No row shows the end.
    return float(expected_units(solution.scenario) - _units(solution)[-1])
