"""The balances of a declaration."""

from collections.abc import Sequence

from hybridagg.files.documents import Section
from hybridagg.load.scope import Scope, check_count, check_name
from hybridagg.load.system import Balance, Mode

MAX_BALANCES = 16


def read_balances(
    table: Section, scope: Scope, modes: Sequence[Mode], outputs: Sequence[str], hours: float
) -> tuple[Balance, ...]:
    """An output's name stands for its expression in each mode."""
    check_count(table, MAX_BALANCES)
    scopes = [
        Scope({**scope.names, **dict(zip(outputs, mode.outputs, strict=True))}, scope.kinds)
        for mode in modes
    ]
    balances = []
    for name in table.data:
        check_name(table, name, name)
        (entry := table.section(name)).only("stored", "rate")
        entry.require("stored"), entry.require("rate")
        stored = tuple(
            own.expression(entry, "stored", reads=("states", "parameters")) for own in scopes
        )
        rate = tuple(own.finite(entry, "rate", scale=1 / hours) for own in scopes)
        balances.append(Balance(name, stored, rate))
    return tuple(balances)
