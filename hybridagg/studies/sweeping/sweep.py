"""Sharing out the runs of a sweep, and gathering what comes back."""

import os
import time
from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridagg.errors import InputError, warn
from hybridagg.files.documents import Section
from hybridagg.preparing import overrides_in
from hybridagg.progress import REDRAW_SECONDS, progress
from hybridagg.results.solution import Solution
from hybridagg.scenario.keys import whole_number
from hybridagg.studies.sweeping import checkpoint as records
from hybridagg.studies.sweeping.jobs import Job, Outcome, carry_out, describe
from hybridagg.studies.sweeping.result import Run, Sweep
from hybridagg.studies.sweeping.variants import Source, Variant, plan
from hybridagg.studies.sweeping.workers import MOST_WORKERS, LocalProcesses, dask_cluster

# An executor may copy each job that it is handed, files and all, so it gets only so many at once.
_PENDING_JOBS, _PENDING_BYTES = 2 * MOST_WORKERS, 4_000_000_000
_RUNS_NAMED = 5


def sweep(
    scenarios: Source | Iterable[Source],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    si: bool = False,
    scheme: Any = None,
    clusters: int | None = None,
    cell_size: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    max_cells: int | None = None,
    grid: Mapping[str, Mapping[str, Any]] | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    copies: int = 1,
    check: bool | None = None,
) -> Sweep:
    """Run each scenario under each combination of the values in `vary`, into one table.

    `vary` has dotted keys, as in `Scenario.replace`. The runs go to `workers` local processes (by
    default one for each core), to your `executor`, or to the Dask `scheduler` at an address. Each
    finished run is saved in the folder `checkpoint`, and is taken from there the next time. A run
    that fails draws a warning, and is among the result's `failures`. The arguments from `scheme` on
    are those of `solve`.
    """
    options = {**overrides_in(locals()), "scheme": scheme, "copies": copies}
    place = choose_workers(workers, executor, scheduler)
    variants = plan(scenarios, {} if vary is None else vary, options, si)
    return run_variants(variants, place, None if checkpoint is None else Path(checkpoint))


def choose_workers(
    workers: int | None, executor: Executor | None, scheduler: str | None
) -> AbstractContextManager[Executor]:
    """Nothing starts or connects until this is entered."""
    if sum(given is not None for given in (workers, executor, scheduler)) > 1:
        cause = "The runs go to local workers, an executor or a scheduler, and two are given"
        raise InputError(cause, "Give only one")
    if executor is not None:
        if not isinstance(executor, Executor):
            fix = "Give a concurrent.futures.Executor; a Dask client has get_executor()"
            raise InputError(f"A {type(executor).__name__} is not an executor", fix)
        return nullcontext(executor)
    if scheduler is not None:
        if not (isinstance(scheduler, str) and scheduler.strip()):
            fix = "Give one such as tcp://127.0.0.1:8786"
            raise InputError("This is not an address", fix, place="scheduler")
        return dask_cluster(scheduler)
    if workers is not None:
        workers = whole_number(Section({"workers": workers}, ""), "workers", 1, MOST_WORKERS)
    return LocalProcesses(workers)


def run_variants(
    variants: Sequence[Variant], place: AbstractContextManager[Executor], checkpoint: Path | None
) -> Sweep:
    jobs = {variant.job.key: variant.job for variant in variants}
    outcomes: dict[str, Outcome] = {}
    if checkpoint is not None:
        records.create(checkpoint)
        outcomes = {key: saved for key in jobs if (saved := records.restore(checkpoint, key))}
    resumed, unsaved = set(outcomes), None
    if waiting := [job for key, job in jobs.items() if key not in resumed]:
        with (
            place as executor,
            progress(len(jobs), "Sweeping") as update,
            closing(_completed(waiting, executor)) as batches,
        ):
            for batch in batches:
                for key, outcome in batch.items():
                    outcomes[key] = outcome
                    try:
                        if checkpoint is not None and outcome.error is None:
                            records.save(checkpoint, key, outcome)
                    except InputError as error:  # A full disk must not cost the results.
                        unsaved = error
                update(len(outcomes))
    if unsaved:
        warn(f"The checkpoint lacks some runs: {unsaved}")
    ordered = [outcomes[variant.job.key] for variant in variants]
    _report(variants, ordered)
    runs = (
        _run(number, variant, outcome, variant.job.key in resumed)
        for number, (variant, outcome) in enumerate(zip(variants, ordered, strict=True), 1)
    )
    return Sweep(tuple(runs), _labels(variants))


def _completed(jobs: list[Job], executor: Executor) -> Generator[dict[str, Outcome], None, None]:
    """Several times a second, the outcomes that have come in."""
    largest = max(sum(len(file.content) for file in job.files) for job in jobs)
    room = min(max(_PENDING_BYTES // max(largest, 1), 2), _PENDING_JOBS)
    waiting = jobs[::-1]
    pending: dict[Future[Outcome], str] = {}
    try:
        while waiting or pending:
            due = time.monotonic() + REDRAW_SECONDS
            while waiting and len(pending) < room and time.monotonic() < due:
                job = waiting.pop()
                pending[future := _submit(executor, job)] = job.key
                if future.done():  # Have it saved before an interrupt can lose it.
                    break
            wait(pending, max(due - time.monotonic(), 0), FIRST_COMPLETED)
            yield {pending.pop(f): _outcome(f) for f in list(pending) if f.done()}
    finally:
        for future in pending:
            future.cancel()


def _submit(executor: Executor, job: Job) -> Future[Outcome]:
    try:
        return executor.submit(carry_out, job)
    except Exception as error:  # The executor has broken, or has been shut down.
        refused = Future[Outcome]()
        refused.set_exception(error)
        return refused


def _outcome(future: Future[Outcome]) -> Outcome:
    if future.cancelled():
        return Outcome(error="It was cancelled, or the connection to its worker was lost.")
    try:
        return future.result()
    except Exception as error:
        return Outcome(error=describe(error))


def _report(variants: Sequence[Variant], outcomes: Sequence[Outcome]) -> None:
    """Each distinct warning and failure once, with the runs that had it."""
    affected: dict[tuple[str, str], list[int]] = {}
    units: dict[str, set[str]] = {}
    for index, outcome in enumerate(outcomes):
        for message in outcome.warnings:
            affected.setdefault(("", message), []).append(index)
        if outcome.error is not None:
            affected.setdefault((" failed", outcome.error), []).append(index)
        for column, unit in outcome.units.items():
            units.setdefault(column, set()).update([unit] if unit else [])
    for (verb, message), indices in affected.items():
        which = f"Runs {', '.join(str(index + 1) for index in indices[:_RUNS_NAMED])}"
        if len(indices) == 1:
            which = f"Run {indices[0] + 1} ({variants[indices[0]]})"
        elif len(indices) == len(variants):
            which = "Every run"
        elif len(indices) > _RUNS_NAMED:
            which += f" and {len(indices) - _RUNS_NAMED:,} more"
        warn(f"{which}{verb}: {message}")
    for column, found in units.items():
        if len(found) > 1:
            warn(f"The column '{column}' mixes {' and '.join(sorted(found))}, as the loads differ.")


def _run(number: int, variant: Variant, outcome: Outcome, resumed: bool) -> Run:
    solution = Solution(variant.job.outline, "", outcome.table, outcome.integrals)
    return Run(
        number=number,
        scenario=variant.scenario,
        values=variant.values,
        error=outcome.error,
        table={name: solution[name] for name in solution} if outcome.error is None else {},
        integrals=outcome.integrals,
        warnings=outcome.warnings,
        seconds=outcome.seconds,
        resumed=resumed,
        duration=solution.scenario.duration,
    )


def _labels(variants: Sequence[Variant]) -> dict[str, NDArray[Any]]:
    columns: dict[str, NDArray[Any]] = {
        "run": np.arange(1, len(variants) + 1),
        "scenario": np.array([variant.scenario for variant in variants], dtype=object),
    }
    for key in variants[0].labels:
        labels = [variant.labels[key] for variant in variants]
        numeric = all(isinstance(label, int | float) for label in labels)
        columns[key] = np.array(labels, dtype=None if numeric else object)
    return columns
