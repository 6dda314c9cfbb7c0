"""Small scenarios for the tests: declared in a line or two, or drawn at random."""

from hypothesis import strategies as st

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


def _between(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda n: n / 100)


def _maybe(**entries):
    return st.fixed_dictionaries({}, optional=entries)


@st.composite
def _modes(draw, states):
    """x rises in `up` and falls in `down`, unless `drive` is 0. The other states follow it."""
    shapes = st.sampled_from(["{}", "{} - x", "{} - tanh(2 * x)", "{} - 0.5 * " + states[-1]])
    followers = st.sampled_from(["drive * (x - {0})", "0", "0.5 * drive", "drive * sin(x - {0})"])
    pushes = {"up": draw(_between(1.5, 3)), "down": -draw(_between(1.5, 3)), "aside": 0}
    modes = {}
    for name, push in pushes.items():
        flow = {state: draw(followers).format(state) for state in states[1:]}
        flow["x"] = f"drive * pace * ({draw(shapes).format(push)})"
        output = draw(st.sampled_from(["pace", "2 + tanh(x)"])) if name != "up" else 0
        modes[name] = {"flow": flow, "outputs": {"power_kw": output}}
        if draw(st.integers(0, 3)) == 3:
            modes[name]["noise"] = {draw(st.sampled_from(states)): "0.3 * drive"}
    return modes


@st.composite
def _transitions(draw, states):
    """A thermostat with a straight, tilted or curved guard, and ways to and from a third mode."""
    last = states[-1]
    felt = draw(st.sampled_from(["x", f"x + 0.4 * {last}", f"x + 0.2 * {last}**2"]))
    resets = st.sampled_from([{"x": "x / 2"}, {"x": {"uniform": [-0.3, 0.3]}}, {last: 0.1}])
    dwell = st.sampled_from([0.15, 0.3, "0.2 * pace"])
    region = st.sampled_from(["x > 0", f"x**2 + {last}**2 < 0.3"])
    rate = st.sampled_from(["drive", "drive * pace * x**2", "drive * (1 + tanh(x))"])
    extras = _maybe(reset=resets, min_dwell=dwell)
    chance = _maybe(reset=resets, only_if=region)
    transitions = [
        ("up", "down", {"when": f"{felt} >= level + 0.5", **draw(extras)}),
        ("down", "up", {"when": f"{felt} <= level - 0.5", **draw(_maybe(min_dwell=dwell))}),
        ("up", "down", {"command": "flip", **draw(extras), **draw(_maybe(only_if=region))}),
    ]
    optional = [
        ("up", "up", {"rate": draw(rate), "reset": draw(resets)}),
        ("down", "aside", {"rate": draw(rate), **draw(chance)}),
        ("down", "aside", {"when": f"{last} >= 0.8"}),
        ("aside", "up", {"rate": "2 * drive", **draw(_maybe(min_dwell=dwell))}),
    ]
    return transitions + [transition for transition in optional if draw(st.booleans())]


@st.composite
def _arrivals(draw, states):
    log = {"time_h": [0, 0.13, 0.13, 0.2, 0.47], "count": [1, 2, 3, 4, 5]}
    timings = [
        {"rate": {"ramp": [[0, 0], [0.6, 50]]}},
        {"count": 15, "time": {"uniform": [0.05, 0.55]}},
        {"count": 15, "time": 0.2},
        {"count": 15, "time": 0.33},
        {"file": log, "time": "time_h"},
    ]
    values = dict.fromkeys(states, 0.1) | {
        "x": {"uniform": [-0.6, 0.7]},
        "pace": {"choice": [1, 1.4]},
    }
    mode = draw(st.sampled_from(["up", "down", "aside"]))
    return {**draw(st.sampled_from(timings)), "mode": mode, "values": values}


@st.composite
def random_scenarios(draw, *, arrivals=False, drive=1, most_states=3):
    """Ten units, and fifteen more if `arrivals`, under a guard that jumps over them."""
    states = draw(st.sampled_from(["x", "x", "xy", "xy", "xyz"]))[:most_states]
    bounded = _maybe(bounds=st.sampled_from([[-1, 1], [-0.6, "0.7 * pace"]]))
    load = {
        "states": {name: draw(bounded) for name in states},
        "parameters": {"pace": {"default": 1}},
        "inputs": {"level": {"default": 0}, "drive": {"default": drive}},
    }
    far = st.sampled_from([float("inf"), -float("inf")])
    jumps = [[0, 0], [0.2, draw(_between(-1.5, 1.5) | far)], [0.37, draw(_between(-0.5, 0.5))]]
    first = {name: draw(_between(-0.5, 0.5)) for name in states} | {"x": {"uniform": [-0.6, 0.6]}}
    sizes = {name: draw(_between(0.15, 0.25)) * len(states) for name in states}
    return declare(
        draw(_modes(states)),
        *draw(_transitions(states)),
        load=load,
        hours=0.6,
        population={"file": {"pace": [1, 1.25], "count": [6, 4]}},
        start=start(**first),
        inputs={"level": {"steps": jumps}},
        commands={"flip": {"at": [[0.3, draw(_between(0.1, 1))]]}},
        solver={"cell_size": sizes, "time_step": 0.1},
        **({"arrivals": draw(_arrivals(states))} if arrivals else {}),
    )
