"""Small scenarios for the tests, declared in a line or two."""

import hybridagg as ha


def declare(modes, *transitions, states="x", load=None, hours=1, step=0.1, **tables):
    """A mode is its table, or the flow of x alone. Its power is its place in the order."""
    declaration = {
        "name": "test",
        "time_unit": "h",
        "states": {name: {"typical": 0.5} for name in states},
        "modes": {
            name: {"outputs": {"power_kw": place}}
            | (mode if isinstance(mode, dict) else {"flow": {"x": mode}})
            for place, (name, mode) in enumerate(modes.items())
        },
        "transitions": [{"from": a, "to": b, **how} for a, b, how in transitions],
    }
    if "arrivals" not in tables:
        tables.setdefault("population", {"count": 1})
    tables["solver"] = {"check": False, **tables.get("solver", {})}  # Closed forms are the check.
    defined = ha.define_load(**declaration | (load or {}))
    return ha.define_scenario(
        load=defined, duration=f"{hours} h", output_step=f"{step} h", **tables
    )


def start(mode=None, **states):
    return {"states": states} | ({"mode": mode} if mode else {})


def thermostat(off="2 - x", on="-4 - x", lock=0, **tables):
    """By default x rises from 0 to 1 in ln 2 while off, and falls back in ln 1.25 while on."""
    return declare(
        {"off": off, "on": on},
        ("off", "on", {"when": "x >= 1", "min_dwell": lock}),
        ("on", "off", {"when": "x <= 0"}),
        ("off", "on", {"command": "start", "min_dwell": lock}),
        ("on", "off", {"command": "stop"}),
        **tables,
    )


def units(solution):
    return sum(solution[name] for name in solution if name.startswith("units_"))
