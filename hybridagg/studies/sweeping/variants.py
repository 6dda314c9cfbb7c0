"""From scenarios and lists of values to checked runs, in their fixed order."""

import itertools
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, time
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hybridagg.errors import InputError, ResultWarning
from hybridagg.load.system import Load
from hybridagg.portfolio import arguments
from hybridagg.preparing import each_member, overrides_in, prepare
from hybridagg.progress import progress
from hybridagg.runs import UNITS
from hybridagg.scenario.reader import read_scenario, read_times
from hybridagg.scenario.scenario import Scenario
from hybridagg.studies.sweeping.jobs import Job, make_job
from hybridagg.studies.sweeping.payload import Packer

MOST_RUNS = 100_000
MOST_ROWS, MOST_VALUES = 50_000_000, 1_000_000_000
"""Of the whole table."""
_LONGEST_LABEL = 200

Source: TypeAlias = Scenario | str | Path


@dataclass(frozen=True)
class Variant:
    scenario: str
    values: Mapping[str, Any]
    labels: Mapping[str, str | float | None]
    """The values as they stand in the table."""
    job: Job

    def __str__(self) -> str:
        return _title(self.scenario, self.labels)


def plan(
    scenarios: Source | Iterable[Source],
    vary: Mapping[str, Iterable[Any]],
    options: Mapping[str, Any],
    si: bool,
) -> list[Variant]:
    """Each scenario under each combination of the values, of which the last changes fastest."""
    options = {name: value for name, value in options.items() if value is not None}
    lists = _lists(vary, options)
    variants: list[Variant] = []
    packer = Packer()
    # Each run reads its scenario again, and then gives the warnings that apply to it.
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        bases = _read(scenarios)
        if (count := len(bases) * math.prod(map(len, lists.values()))) > MOST_RUNS:
            cause = f"{count:,} runs are past the limit of {MOST_RUNS:,}"
            raise InputError(cause, "Give fewer values, or split the sweep", place="vary")
        _check_size([base for _, base in bases], lists)
        with progress(count, "Checking") as update:
            for (name, base), *picks in itertools.product(bases, *map(enumerate, lists.values())):
                values = {key: value for key, (_, value) in zip(lists, picks, strict=True)}
                labels = {key: _label(*pick) for key, pick in zip(lists, picks, strict=True)}
                try:
                    scenario = _checked(base, values, options)
                except InputError as error:
                    cause = f"{error.cause} (in the run {_title(name, labels)})"
                    raise InputError(cause, error.fix, error.file, error.place) from None
                job = make_job(scenario, options, si, packer)
                variants.append(Variant(name, values, labels, job))
                update(len(variants))
    return variants


def _check_size(bases: list[Scenario], lists: Mapping[str, list[Any]]) -> None:
    """From the times alone, as reading a whole scenario for each run is slow."""
    times = {key: lists[key] for key in ("duration", "output_step") if key in lists}
    repeats = math.prod(len(values) for key, values in lists.items() if key not in times)
    rows = values = 0
    for base, *picks in itertools.product(bases, *times.values()):
        data = {**base.document.data, **dict(zip(times, picks, strict=True))}
        with suppress(InputError):  # It is raised when the run is read, with the run's name.
            duration, step = read_times(replace(base.document, data=data))
            rows += (more := repeats * (round(duration / step) + 1))
            values += more * (len(base.load.columns) + len(base.populations))
    for count, most, noun in ((rows, MOST_ROWS, "rows"), (values, MOST_VALUES, "values")):
        if count > most:
            cause = f"With {count:,} {noun}, the table would pass the limit of {most:,} {noun}"
            raise InputError(cause, "Give a longer output_step, or split the sweep")


def _read(scenarios: Any) -> list[tuple[str, Scenario]]:
    """Each scenario with its name, or with its path where two share a name."""
    several = isinstance(scenarios, Iterable) and not isinstance(scenarios, str | Mapping)
    read = []
    for source in scenarios if several else [scenarios]:
        if not isinstance(source, Source):
            fix = "Give a Scenario, the path of a scenario file, a bundled name, or a list of them"
            raise InputError(f"A {type(source).__name__} is not a scenario", fix)
        read.append(source if isinstance(source, Scenario) else read_scenario(source))
    if not read:
        raise InputError("There is no scenario to run", "Give at least one")
    uses = Counter(name for name, _ in {(s.name, s.file) for s in read})
    return [(s.name if uses[s.name] == 1 else s.file or s.name, s) for s in read]


def _lists(vary: Any, options: Mapping[str, Any]) -> dict[str, list[Any]]:
    def error(cause: str, fix: str) -> InputError:
        return InputError(cause, fix, place="vary")

    if not isinstance(vary, Mapping):
        raise error("This is not a mapping", 'Write {"population.count": [100, 1000]}')
    fixed = []
    for name, value in options.items():
        states = [f".{state}" for state in value] if isinstance(value, Mapping) else [""]
        fixed += [f"solver.{name}{state}" for state in states]
    lists: dict[str, list[Any]] = {}
    for key, values in vary.items():
        if not (isinstance(key, str) and all(key.split("."))):
            raise error(f"{key!r:.100} is not a key", "Give one such as population.count")
        if key in fixed:
            raise error(f"'{key}' is both varied and set for all runs", "Leave out one of the two")
        if inner := next((other for other in lists if other.startswith(f"{key}.")), None):
            raise error(f"'{key}' would overwrite '{inner}'", f"Give '{key}' first")
        if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
            raise error(f"The values of '{key}' are not a list", "Put them in square brackets")
        enough = itertools.islice(values, MOST_RUNS + 1)
        lists[key] = [v.item() if isinstance(v, np.number | np.str_) else v for v in enough]
        if not lists[key]:
            raise error(f"'{key}' has no values", "Give at least one")
    return lists


def _checked(base: Scenario, values: Mapping[str, Any], options: Mapping[str, Any]) -> Scenario:
    scenario = whole = base.replace(values)
    if "network" in scenario.document.data:
        from hybridagg.network.reader import read_study

        scenario = read_study(whole).placements[0].scenario
    if scenario.is_portfolio:
        for member in each_member(scenario, options):
            with member.naming():
                _check_options(member.scenario, arguments(member, options.get("scheme")))
    else:
        _check_options(scenario, options)
    for output in scenario.load.outputs:
        if output in ("run", "scenario", *values):
            cause = f"The output '{output}' has the name of one of the sweep's own columns"
            raise InputError(cause, "Rename the output", scenario.load.file)
    return whole


def _check_options(scenario: Scenario, options: Mapping[str, Any]) -> None:
    copies = options.get("copies", 1)
    if "control" in scenario.document.data:
        from hybridagg.control.goals import check_control

        check_control(scenario)
        prepare(scenario, UNITS, copies)  # They are the plant's, whatever the model's scheme.
        copies = 1
    prepare(scenario, options.get("scheme"), copies, overrides_in(options))


def _label(index: int, value: Any) -> str | float | None:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Load):
        return value.name
    text = str(value)
    is_readable = isinstance(value, Mapping | list | tuple | Path | date | time)
    if is_readable and len(text) <= _LONGEST_LABEL and "\n" not in text:
        return text
    return f"value {index + 1}"


def _title(name: str, labels: Mapping[str, Any]) -> str:
    values = ", ".join(f"{key}={label!s:.{_LONGEST_LABEL}}" for key, label in labels.items())
    return f"{name} with {values}" if values else name
