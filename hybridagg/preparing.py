"""What a caller asks for, checked: the scenario under the caller's options, and its scheme."""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from hybridagg.errors import InputError, suggest, warn
from hybridagg.files.documents import Section
from hybridagg.plugins import import_scheme, load_scheme, scheme_names
from hybridagg.runs import PARTICLES, UNITS, ParticleScheme
from hybridagg.scenario.keys import MOST_UNITS, whole_number
from hybridagg.scenario.portfolio import errors_within, members, table_of
from hybridagg.scenario.reader import read_scenario, read_solver
from hybridagg.scenario.scenario import GRID_KEYS, Scenario, SolverOptions
from hybridagg.warning_capture import held_warnings

DEFAULT_SCHEME = "characteristic"
"""Of whatever needs a grid. A prediction that asks for none is made by particles."""
_DENSITY_ONLY = ("clusters", "cell_size", "max_cells", "grid", "tolerance")
_BY_NAME = ("cell_size", "grid", "levers", "comfort")

Overrides = Mapping[str, Any]
"""The solver's options that a caller has set, as given. They override the scenario's."""


class Member(NamedTuple):
    name: str
    scenario: Scenario
    keys: dict[str, Any]
    table: Section

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Errors and warnings inside say which population they are about."""
        with held_warnings() as messages, errors_within(self.table):
            yield
        for message in messages:
            warn(f"{self.name}: {message}")


def overrides_in(arguments: Mapping[str, Any]) -> Overrides:
    """Those among the arguments of a public function. Its scheme is looked up by itself."""
    names = (item.name for item in fields(SolverOptions) if item.name != "scheme")
    return {name: arguments[name] for name in names if arguments.get(name) is not None}


def prepare(
    source: Scenario | str | Path,
    scheme: Any,
    copies: int = 1,
    given: Overrides | None = None,
    default: str = DEFAULT_SCHEME,
) -> tuple[Scenario, Any, int]:
    """The scenario under the caller's options, its scheme object, and the checked copies.

    The `default` holds where no scheme is named, and no option asks for a grid.
    """
    scenario = as_scenario(source)
    if "network" in scenario.document.data:  # A run on a network prepares each population alone.
        cause = "only a run or a sweep takes a network, and this works on one population alone"
        fix = "Remove [network]; in Python, give scenario.replace({'network': None})"
        raise scenario.document.error("network", cause, fix)
    if scenario.is_portfolio:
        key = "populations" if scenario.populations else "background"
        cause = "only a run, a sweep or an envelope takes a total, and this works on one population"
        one = "scenario.populations[NAME]" if scenario.populations else "it without that table"
        raise scenario.document.error(key, cause, f"Remove [{key}]; in Python, give {one}")
    scenario = overridden(scenario, given := given or {})
    if scheme is None and scenario.solver.scheme is None and not scenario.solver.grid_keys:
        scheme = default
    scheme = find_scheme(scenario, scheme)
    copies = whole_number(Section({"copies": copies}, ""), "copies", 1, MOST_UNITS)
    if scheme is not None and copies > 1:
        fix = f"Use the scheme '{UNITS}', or leave it out"
        raise InputError("Only the unit simulator makes copies", fix, place="copies")
    if scheme is None and (idle := [key for key in _DENSITY_ONLY if key in given]):
        warn(f"The unit simulator does not use {' or '.join(idle)}; more copies make it finer.")
    if isinstance(scheme, ParticleScheme) and (idle := [k for k in GRID_KEYS if k in given]):
        warn(f"Particles do not use {' or '.join(idle)}; a smaller tolerance makes them finer.")
    return scenario, scheme, copies


def as_scenario(source: Scenario | str | Path) -> Scenario:
    if not isinstance(source, Scenario | str | Path):
        fix = "Give a Scenario, the path of a scenario file, or a bundled name"
        raise InputError(f"A {type(source).__name__} is not a scenario", fix)
    return source if isinstance(source, Scenario) else read_scenario(source)


def known_schemes() -> list[str]:
    """The installed plug-ins, and the two schemes on the kernel."""
    return [*scheme_names(), PARTICLES, UNITS]


def listed_schemes(schemes: Any) -> list[Any]:
    """From a caller's list, or names between commas. A name may be `module:Class`.

    A scenario file may not name a scheme in that way, since importing a module runs it.
    """
    if isinstance(schemes, str):
        schemes = [name.strip() for name in schemes.split(",") if name.strip()]
    listed = schemes if isinstance(schemes, Iterable) else [schemes]
    return [import_scheme(own) if isinstance(own, str) and ":" in own else own for own in listed]


def find_scheme(scenario: Scenario, scheme: Any = None) -> Any:
    """The scheme object that is given or named, or else the scenario's; None for the simulator."""
    if scheme is not None:
        return as_scheme(scheme, "", "scheme")
    named = DEFAULT_SCHEME if scenario.solver.scheme is None else scenario.solver.scheme
    return as_scheme(named, scenario.file, "solver.scheme")


def as_scheme(scheme: Any, *where: str) -> Any:
    """`where` is the file and the place, for a message."""
    if not isinstance(scheme, str):
        if isinstance(scheme, type) or not isinstance(getattr(scheme, "name", None), str):
            fix = "Give the name of a scheme, or an instance of a scheme's class"
            raise InputError("This is not a scheme", fix, *where)
        return scheme
    if scheme == UNITS:
        return None
    if scheme == PARTICLES:
        return ParticleScheme()
    if scheme not in (known := known_schemes()):
        cause = f"The scheme '{scheme[:100]}' is unknown (installed: {', '.join(known)})"
        raise InputError(cause, suggest(scheme, known), *where)
    return load_scheme(scheme)


def overridden(scenario: Scenario, given: Overrides) -> Scenario:
    if isinstance(step := given.get("time_step"), numbers.Real):
        given = {**given, "time_step": f"{step} h"}  # In a file it would be in the load's unit.
    read = read_solver(Section(dict(given), ""), scenario.load, scenario.duration)
    changes = {key: getattr(read, key) for key in given}
    # By state, the caller's size or bins take the place of either in the scenario.
    for key in ("cell_size", "grid"):
        own, named = getattr(scenario.solver, key), {*read.cell_size, *read.grid}
        changes[key] = {n: v for n, v in own.items() if n not in named} | getattr(read, key)
    return replace(scenario, solver=replace(scenario.solver, **changes))


def each_member(scenario: Scenario, keys: Mapping[str, Any]) -> list[Member]:
    """The populations of a portfolio, each with those of a caller's keywords that concern it."""
    seeded = overridden(scenario, {"seed": keys["seed"]} if "seed" in keys else {})
    found, unused = members(seeded), {key: set(keys.get(key) or ()) for key in _BY_NAME}
    shares = []
    for name, own in found.items():
        known = {state.name for state in own.load.states} | set(own.inputs)
        share = {key: value for key, value in keys.items() if key != "seed"}
        for key in (key for key in _BY_NAME if isinstance(keys.get(key), Mapping)):
            share[key] = {n: value for n, value in keys[key].items() if n in known} or None
            unused[key] -= known
        share = {key: value for key, value in share.items() if value is not None}
        shares.append(Member(name, own, share, table_of(scenario, name)))
    for key, names in unused.items():
        if names:
            cause = f"No load of the portfolio has '{min(map(str, names))[:100]}'"
            raise InputError(cause, "See what 'hybridagg check' lists for each", place=key)
    return shares
