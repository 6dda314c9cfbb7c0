"""What cannot be solved is refused, with its place and a fix."""

import tracemalloc

import pytest
from grid.systems import declare, start, thermostat

import hybridagg as ha
from hybridagg.errors import InputError

FAULTS = {
    "negative rate": (
        lambda: declare({"a": 1, "b": 0}, ("a", "b", {"rate": "0.5 - x"}), start=start(x=0)),
        r"transitions\[1\].rate: The rate is negative",
    ),
    "reset of an undeclared state": (
        lambda: declare({"a": 1}, ("a", "a", {"when": "x > 1", "reset": {"z": 0}})),
        r"transitions\[1\].reset.*z",
    ),
    "arrival that lacks a state": (
        lambda: declare({"a": 1}, states="xy", arrivals={"rate": 1, "values": {"x": 0}}),
        r"arrivals.*'y'",
    ),
    "infinite flow": (
        lambda: declare({"a": "1 / max(0.5 - x, 0)"}, start=start(x=0)),
        "modes.a.flow.x: This is inf .* at x = ",
    ),
    "undefined reset": (
        lambda: declare(
            {"a": 1},
            ("a", "a", {"when": "x > 1", "reset": {"x": "log(0.5 - x)"}}),
            start=start(x=0.4),
        ),
        r"transitions\[1\].reset.x: This is not finite",
    ),
    "overlapping guards": (
        lambda: declare(
            {"a": 1, "b": 1}, ("a", "b", {"when": "x > 0.5"}), ("b", "a", {"when": "x > 0.4"})
        ),
        r"endless .*transitions\[1\] .*transitions\[2\]",
    ),
    "no deadband": (
        lambda: declare(
            {"a": 1, "b": -1}, ("a", "b", {"when": "x > 0.7"}), ("b", "a", {"when": "x < 0.7"})
        ),
        r"endless .*transitions\[1\] .*transitions\[2\]",
    ),
    "no steady state": (
        lambda: declare({"a": 1, "b": 0}, ("a", "b", {"when": "x < 0"})),
        "no steady state",
    ),
    "four states": (lambda: declare({"a": 1}, states="wxyz"), "4 states.*'particles' or 'units'"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(scheme, fault):
    build, message = FAULTS[fault]
    with pytest.raises(InputError, match=f"(?s){message}"):
        ha.solve(build(), scheme)


def test_a_grid_that_is_too_large_is_refused_before_it_is_built(scheme):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"(?s)cells, and the limit.*larger cell_size"):
            ha.solve(thermostat(), scheme, cell_size={"x": 1e-8})
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
