"""A failing scenario made simpler, one change at a time, for as long as it still fails."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from hybridagg.errors import InputError
from hybridagg.scenario.scenario import Scenario

MOST_ATTEMPTS = 40


def shrink(
    scenario: Scenario, message: str, failure: Callable[[Scenario], str | None], *, load_too: bool
) -> tuple[Scenario, str]:
    """`failure` gives its message, or None. With `load_too`, parts of the load may go as well."""
    tried: set[str] = set()
    while len(tried) < MOST_ATTEMPTS:
        changes = (own for own in _changes(scenario, load_too) if repr(own) not in tried)
        if (change := next(changes, None)) is None:
            break
        tried.add(repr(change))
        with suppress(InputError):
            simpler = scenario.replace(change)
            if found := failure(simpler):
                scenario, message = simpler, found
    return scenario, message


def _changes(scenario: Scenario, load_too: bool) -> Iterator[dict[str, Any]]:
    """The boldest first."""
    tables = scenario.document.data
    yield from ({key: None} for key in ("arrivals", "commands", "inputs") if key in tables)
    if "population" in tables:
        if scenario.arrivals:
            yield {"population": None, "start": None}
        if tables["population"] != {"count": 1}:
            yield {"population": {"count": 1}}
    rows = len(scenario.times) - 1
    for fewer in sorted({1, rows // 2} - {0, rows}):
        yield {"duration": f"{fewer * scenario.output_step * 3600:.12g} s"}
    for place in ("inputs", "commands", "population.parameters", "start.states", "arrivals.values"):
        table: Any = tables
        for key in place.split("."):
            table = table.get(key, {})
        for name, value in table.items():
            yield {f"{place}.{name}": None}
            if isinstance(value, Mapping) and "uniform" in value:
                yield {f"{place}.{name}": value["uniform"][0]}
    if load_too:
        yield from ({"load": load} for load in _simpler_loads(scenario.load.declaration))


def _simpler_loads(tables: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    def without(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
        return {key: value for key, value in table.items() if key not in keys}

    transitions = tables["transitions"]
    plain = {name: without(mode, "noise") for name, mode in tables["modes"].items()}
    free = {name: without(state, "bounds") for name, state in tables["states"].items()}
    bare = [without(t, "reset", "min_dwell", "only_if") for t in transitions]
    candidates = [
        without(tables, "balances", "assumptions"),
        {**tables, "transitions": [t for t in transitions if "when" in t]},
        {**tables, "modes": plain},
        {**tables, "states": free},
        {**tables, "transitions": bare},
        *(
            {**tables, "transitions": [t for t in transitions if t is not gone]}
            for gone in transitions
        ),
    ]
    return (candidate for candidate in candidates if candidate != tables)
