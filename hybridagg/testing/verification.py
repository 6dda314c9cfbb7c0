"""Every property of every scheme, on one example after another."""

import math
import random
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hybridagg.errors import InputError
from hybridagg.files.documents import Section
from hybridagg.grid.scheme import Scheme
from hybridagg.kernel.threads import one_thread
from hybridagg.load.system import Load
from hybridagg.plugins import command_name, load_scheme, scheme_names
from hybridagg.preparing import as_scheme, listed_schemes
from hybridagg.progress import progress
from hybridagg.runs import PARTICLES, UNITS, ParticleScheme
from hybridagg.scenario.keys import LARGEST_SEED, whole_number
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.writer import scenario_text
from hybridagg.testing.choices import Choices
from hybridagg.testing.example import Example, events
from hybridagg.testing.grid_trial import GridTrial
from hybridagg.testing.outcomes import NotJudged, Violation
from hybridagg.testing.particle_trial import ParticleTrial
from hybridagg.testing.random_loads import random_load
from hybridagg.testing.random_scenarios import random_scenario
from hybridagg.testing.report import PROPERTIES, Failure, Report
from hybridagg.testing.shrinking import shrink
from hybridagg.testing.sources import read_source
from hybridagg.testing.trial import Trial
from hybridagg.warning_capture import held_warnings

EXAMPLES, SECONDS = 12, 25
"""By default so many examples are drawn, but none is begun after so long."""
MOST_EXAMPLES = 100_000
EVERY = 20
SEVERAL_RUNS = "output step", "linearity", "row order", "convergence", "balances", "unseen inputs"
"""On a grid these properties take several runs, so they are judged on one example in so many."""
MOST_ROWS, MOST_EVENTS = 12, 12
"""Of a given scenario."""


def verify(
    source: Load | Scenario | Scheme | str | Path | None,
    schemes: Sequence[Any] | str | None = None,
    examples: int | None = None,
    *,
    seed: int = 0,
) -> Report:
    """Test conservation, consistency and the other properties on random scenarios.

    - `source`: a load or a scenario, as an object, a path or a bundled name. A scenario is itself
      the first example. With None, or a scheme in its place, each example has a random load.
    - `schemes`: names or instances; by default every finite-volume scheme, and `particles`.
    - `examples`: how many are drawn; by default 12, or as many as begin within 25 seconds.
    - `seed`: the same one draws the same examples.

    Raises `AssertionError` if a property fails, with the table and a shrunk scenario file.
    """
    __tracebackhide__ = True  # Pytest then shows the caller's line.
    report = check(source, schemes, examples, seed)
    if report.failed:
        raise AssertionError(str(report))
    return report


def check(
    source: Any, schemes: Sequence[Any] | str | None, examples: int | None, seed: int
) -> Report:
    """The same, but a failure is only reported."""
    if isinstance(source, Scheme):
        source, schemes = None, [source, *listed_schemes(schemes or [])]
    given = None if source is None else read_source(source)
    deadline = time.monotonic() + SECONDS if examples is None else math.inf
    numbers = Section({"examples": EXAMPLES if examples is None else examples, "seed": seed}, "")
    own = isinstance(given, Scenario)
    count = whole_number(numbers, "examples", 0 if own else 1, MOST_EXAMPLES)
    drawn = draw_examples(given, count, whole_number(numbers, "seed", 0, LARGEST_SEED))
    chosen, refusals = _schemes(schemes), list[InputError]()
    report = Report(given.name if given else "random loads", list(chosen))
    failing: dict[str, tuple[str, Scenario]] = {}
    with held_warnings(), one_thread(), progress(count + own, "Verifying") as update:
        for index, scenario in enumerate(drawn):
            if report.examples and time.monotonic() > deadline:
                break
            example = Example(scenario)
            try:
                _ = example.run
            except InputError as error:  # The load has no solution here, whatever the scheme.
                if own and not index:
                    raise error.at(scenario.file) from None
                refusals.append(error)
                continue
            report.examples += 1
            for place, (name, scheme) in enumerate(chosen.items(), 1):
                for broken in _judge(example, name, scheme, report):
                    failing.setdefault(name, (broken, scenario))
                update(index + place / len(chosen))
    if not report.examples:
        raise refusals[0]
    report.refused = [f"{error.place}: {error.cause}".lstrip(": ") for error in refusals]
    _shrink(report, failing, chosen, load_too=given is None)
    return report


def draw_examples(given: Load | Scenario | None, count: int, seed: int) -> Iterator[Scenario]:
    if isinstance(given, Scenario):
        yield _shortened(given)
    for index in range(count):
        choices = Choices(random.Random(f"{seed} {index}").randrange)
        yield random_scenario(choices, given or random_load(choices))


def _shortened(scenario: Scenario) -> Scenario:
    """Up to where its inputs have changed a few times, with few rows, and left to itself."""
    times = events(scenario)
    end = times[MOST_EVENTS] if len(times) > MOST_EVENTS else math.inf
    rows = max(round(min(end, scenario.duration) / scenario.output_step), 1)
    stride = math.ceil(rows / MOST_ROWS)
    changes = dict.fromkeys(("control", "network", "rows", "background"))
    if stride > 1 or rows < len(scenario.times) - 1:
        seconds = 3600 * stride * scenario.output_step
        spans = {"output_step": seconds, "duration": seconds * (rows // stride)}
        changes |= {key: f"{value:.12g} s" for key, value in spans.items()}
    return scenario.replace(changes)


def _schemes(given: Sequence[Any] | str | None) -> dict[str, Any]:
    """By name. The unit simulator is None."""
    if given is None:
        installed = (own for own in map(load_scheme, scheme_names()) if isinstance(own, Scheme))
        given = [*installed, ParticleScheme()]
    if not (listed := listed_schemes(given)):
        raise InputError("There is no scheme", "Name one, or leave the list out", place="schemes")
    chosen: dict[str, Any] = {}
    for scheme in (as_scheme(own, "", "schemes") for own in listed):
        name = UNITS if scheme is None else scheme.name
        while name in chosen and type(chosen[name]) is not type(scheme):
            name += "'"  # A subclass that keeps its parent's name.
        chosen[name] = scheme
    return chosen


def _trial(example: Example, scheme: Any) -> Trial:
    if not isinstance(scheme, Scheme | ParticleScheme):
        cause = "It runs on the kernel of 'particles'" if scheme is None else "It has no cells"
        raise InputError(cause, "Measure it with 'compare'")
    return (GridTrial if isinstance(scheme, Scheme) else ParticleTrial)(example, scheme)


def _violation(trial: Trial, name: str) -> str | None:
    try:
        getattr(trial, PROPERTIES[name])()
    except Violation as violation:
        return str(violation)
    except (InputError, NotJudged):
        raise
    except Exception as error:  # In a plug-in, which may fail in any way.
        return f"It raises {type(error).__name__}: {error}"
    return None


def _is_due(name: str, scheme: Any, own: str, report: Report) -> bool:
    if own not in SEVERAL_RUNS or (own == "balances" and not isinstance(scheme, Scheme)):
        return True
    # Others are tried until an example can show them, but that is slow to find out for this one.
    if own == "convergence" and report.examples % (EVERY // 4) != 1:
        return False
    return report.held[name, own] * EVERY < report.examples


def _judge(example: Example, name: str, scheme: Any, report: Report) -> list[str]:
    """Enter the outcomes in the report. Returns the properties that fail for the first time."""
    broken = []
    try:
        trial = _trial(example, scheme)
        for own in PROPERTIES:
            if (name, own) not in report.failed and _is_due(name, scheme, own, report):
                with suppress(NotJudged):
                    if message := _violation(trial, own):
                        report.failed[name, own] = message
                        broken.append(own)
                    report.held[name, own] += not message
    except InputError as error:
        report.skipped.setdefault(name, []).append(f"{error.cause}.")
    return broken


def _shrink(
    report: Report,
    failing: dict[str, tuple[str, Scenario]],
    schemes: dict[str, Any],
    *,
    load_too: bool,
) -> None:
    def failure(name: str, broken: str, scenario: Scenario) -> str | None:
        with suppress(NotJudged):
            return _violation(_trial(Example(scenario), schemes[name]), broken)
        return None

    done: dict[tuple[str, str], tuple[str, str]] = {}
    with held_warnings(), one_thread(), progress(len(failing), "Shrinking") as update:
        for index, (name, (broken, scenario)) in enumerate(failing.items(), 1):
            message = report.failed[name, broken]
            if (broken, message) not in done:
                fails = partial(failure, name, broken)
                simple, said = shrink(scenario, message, fails, load_too=load_too)
                done[broken, message] = said, scenario_text(simple)
            report.failures.append(Failure(name, broken, *done[broken, message]))
            report.commands[name] = name if name == PARTICLES else command_name(schemes[name])
            update(index)
