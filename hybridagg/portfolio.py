"""A portfolio, solved one population at a time and added up."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hybridagg.errors import InputError
from hybridagg.preparing import Member, each_member
from hybridagg.results.labels import SCATTER_SUFFIX
from hybridagg.results.portfolio import PortfolioSolution, power_columns, total_error
from hybridagg.results.solution import Solution
from hybridagg.runs import UNITS
from hybridagg.scenario.portfolio import BACKGROUND
from hybridagg.scenario.scenario import POWER, Scenario


def solve_portfolio(
    scenario: Scenario, scheme: Any, keys: Mapping[str, Any], solve: Callable[..., Solution]
) -> PortfolioSolution:
    """`keys` are the other arguments of `solve`."""
    started, parts = time.perf_counter(), {}
    if keys.get("controller") is not None:
        cause = "A controller steers one population, not a total"
        raise InputError(cause, "Solve scenario.populations[NAME] with it", place="controller")
    for member in each_member(scenario, keys):
        with member.naming():
            parts[member.name] = solve(member.scenario, **arguments(member, scheme))
    own = next(iter(parts.values())) if "load" in scenario.document.data else None
    table = dict(own.table) if own else {}
    total = np.sum([part[POWER] for part in parts.values()], axis=0)
    energy = sum(part.integrals[POWER] for part in parts.values())
    columns = power_columns({n: part.table for n, part in parts.items() if scenario.populations})
    if background := scenario.background:
        columns[BACKGROUND] = scenario.at_rows(background)
        total += columns[BACKGROUND]
        energy += background.integral(0, scenario.duration)
    if taken := table.keys() & columns.keys():
        cause = f"two columns of the result would be called '{min(taken)}'"
        raise scenario.document.error("", cause, "Rename the population or the output")
    table = table | {POWER: total} | columns
    table.pop(scatter := POWER + SCATTER_SUFFIX, None)
    if all(scatter in part.table for part in parts.values()):
        table[scatter] = np.linalg.norm([part[scatter] for part in parts.values()], axis=0)
    details = own.details if own and not scenario.populations else {}
    return PortfolioSolution(
        scenario,
        " and ".join(dict.fromkeys(part.scheme for part in parts.values())),
        table,
        {**(own.integrals if own else {}), POWER: energy},
        {**details, "seconds": time.perf_counter() - started},
        own.restart if own else None,
        total_error(list(parts.values()), total),
        populations=parts,
    )


def arguments(member: Member, scheme: Any) -> dict[str, Any]:
    """For `solve`. A population keeps a scheme that it names, and has copies if it is simulated."""
    own, keys = member.scenario, dict(member.keys)
    if member.table.place and "scheme" in own.document.section("solver").data:
        scheme = own.solver.scheme
        if scheme != UNITS and "control" not in own.document.data:
            keys.pop("copies", None)
    return keys | {"scheme": scheme}
