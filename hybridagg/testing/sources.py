"""A load or a scenario, from whatever names it."""

from pathlib import Path

from hybridagg.errors import InputError
from hybridagg.load.reader import read_load
from hybridagg.load.system import Load
from hybridagg.scenario.kinds import declarations, is_load
from hybridagg.scenario.reader import read_scenario
from hybridagg.scenario.scenario import Scenario


def read_source(source: Load | Scenario | str | Path) -> Load | Scenario:
    """A bundled name that a load and a scenario share is the load."""
    if isinstance(source, Scenario) and source.populations:
        cause, fix = "a portfolio has several loads", "Verify each by its own name or file"
        raise source.document.error("populations", cause, fix)
    if isinstance(source, Load | Scenario):
        return source
    if not isinstance(source, str | Path):
        fix = "Give a Load, a Scenario, the path of a file, or a bundled name"
        raise InputError(f"A {type(source).__name__} is neither a load nor a scenario", fix)
    path = declarations(source)[0]
    return read_load(path) if is_load(path) else read_source(read_scenario(path))
