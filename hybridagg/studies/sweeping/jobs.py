"""One run as it goes to a worker, and what comes back."""

import os
import tempfile
import threading
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hybridagg import __version__
from hybridagg.arrays import Floats
from hybridagg.errors import InputError, ResultWarning
from hybridagg.scenario.scenario import Scenario
from hybridagg.solving import solve
from hybridagg.studies.sweeping.fingerprint import fingerprint
from hybridagg.studies.sweeping.payload import PackedFile, Packer, unpack, with_origins

_RUN_LOCKS: dict[int, threading.Lock] = {}
"""Python's record of warnings belongs to the whole process, so its threads must take turns. The
locks are kept by process id, as a forked child may inherit one that is held."""


@dataclass(frozen=True)
class Job:
    outline: Scenario
    """The scenario without what it read from its files. The worker reads that from `files`."""
    files: list[PackedFile]
    options: Mapping[str, Any]
    """For `solve`."""
    si: bool
    version: str
    key: str
    """A digest of all that decides the result."""


@dataclass(frozen=True)
class Outcome:
    table: Mapping[str, Floats] = field(default_factory=dict)
    units: Mapping[str, str | None] = field(default_factory=dict)
    integrals: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    seconds: float | None = None
    error: str | None = None


def make_job(scenario: Scenario, options: Mapping[str, Any], si: bool, packer: Packer) -> Job:
    tables, files = packer.pack(scenario.document.data, scenario.folder)
    document = replace(scenario.document, data=tables)
    outline = replace(scenario, document=document, inputs={}, commands={}, populations={})
    outline = replace(outline, population=None, arrivals=None, background=None)
    loads = [replace(own.load, file="") for own in (scenario, *scenario.populations.values())]
    key = fingerprint([__version__, tables, *loads, options, si])
    return Job(outline, files, options, si, __version__, key)


def carry_out(job: Job) -> Outcome:
    """What a worker does. A run that fails is an outcome like any other."""
    if job.version != __version__:
        versions = f"hybridagg {__version__}, and the sweep has {job.version}"
        return Outcome(error=f"The worker has {versions}. Install the same version on both.")
    with (
        _RUN_LOCKS.setdefault(os.getpid(), threading.Lock()),
        tempfile.TemporaryDirectory(prefix="hybridagg-") as root,
        warnings.catch_warnings(record=True) as caught,
    ):
        for category in (ResultWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        try:
            outcome = _solve(job, unpack(job.files, Path(root)))
        except (Exception, SystemExit) as error:
            outcome = Outcome(error=with_origins(describe(error), job.files, Path(root)))
    messages = dict.fromkeys(str(warning.message) for warning in caught)
    return replace(
        outcome, warnings=tuple(with_origins(m, job.files, Path(root)) for m in messages)
    )


def describe(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")


def _solve(job: Job, folder: Path) -> Outcome:
    started = time.perf_counter()
    solution = solve(replace(job.outline, folder=folder).replace({}), **job.options)
    if job.si:
        solution = solution.in_si()
    units = {column: solution.unit(column) for column in solution.table}
    integrals = {output: float(value) for output, value in solution.integrals.items()}
    return Outcome(dict(solution.table), units, integrals, seconds=time.perf_counter() - started)
