"""Random loads: a thermostat on x, with up to two more states and a third mode."""

from collections.abc import Sequence
from typing import Any

from hybridagg.load.reader import define_load
from hybridagg.load.system import Load
from hybridagg.testing.choices import Choices

_DRAWS = (
    {"uniform": [-0.3, 0.3]},
    {"normal": [0, 0.2], "within": [-0.4, 0.3]},
    {"lognormal": [0.1, 0.4], "within": [0, 0.4]},
    {"choice": [-0.2, {"uniform": [0, 0.3]}], "weights": [1, 2]},
)


def random_load(choices: Choices, counts: Sequence[int] = (1,) * 12 + (2, 2, 2, 3)) -> Load:
    states = "xyz"[: choices.one(*counts)]
    bounds = [-2, 2], [-1.5, "1.3 + 0.2 * pace"], [-0.7, 0.7]
    declared = {
        name: {"typical": "level" if name == "x" else 0.1}
        | choices.maybe(3, bounds=choices.one(*bounds))
        for name in states
    }
    declared["x"] |= choices.maybe(4, unit="kWh")
    modes, transitions = _modes(choices, states), _transitions(choices, states)
    # The mean of x changes by its flow, unless a wall or a reset moves it too.
    is_balanced = "bounds" not in declared["x"] and all(
        "x" not in transition.get("reset", ()) for transition in transitions
    )
    for mode in modes.values() if is_balanced else ():
        mode["outputs"]["drift"] = mode["flow"]["x"]
    last = states[-1]
    return define_load(
        name="random",
        time_unit=choices.one("h", "h", "min"),
        states=declared,
        parameters={
            "pace": {"default": 1, "plausible": [0.8, 1.4]},
            "lockout": {"default": "0.2 * pace", "plausible": [0, 0.4]},
        },
        inputs={
            "level": {"default": 0, "plausible": [-0.8, 0.8]},
            "drive": {"default": 1, "plausible": [0, 1.5]},
        },
        definitions={"felt": choices.one("x", "x", f"x + 0.4 * {last}", f"x + 0.1 * {last}**2")},
        assumptions={"forwards": "pace > 0 and drive >= 0"}
        | ({"near": "x < level + 0.6"} if "unit" in declared["x"] else {}),
        modes=modes,
        transitions=transitions,
        **({"balances": {"x": {"stored": "x", "rate": "drift"}}} if is_balanced else {}),
    )


def _modes(choices: Choices, states: str) -> dict[str, dict[str, Any]]:
    """x rises in `up` and falls in `down`, unless `drive` is 0. The other states follow it."""
    drags = "0", "x", "tanh(2 * x)", f"0.5 * {states[-1]}", "max(x, 0)", "(x if x > 0 else x / 2)"
    followers = "drive * (x - {0})", "0", "drive * sin(x - {0})", "0.5 - {0}"
    pushes = {"up": choices.between(2, 3), "down": -choices.between(2, 3), "aside": 0}
    modes: dict[str, dict[str, Any]] = {}
    for name, push in pushes.items():
        flow = {"x": f"drive * pace * ({push} - {choices.one(*drags)})"}
        flow |= {state: choices.one(*followers).format(state) for state in states[1:]}
        power = 0 if name == "up" else choices.one("pace", "2 + tanh(x)")
        noise = {choices.one(*states): choices.one("0.3 * drive", "0.2 + 0.1 * cos(x)")}
        modes[name] = {"flow": flow, "outputs": {"power_kw": power}}
        modes[name] |= choices.maybe(16, noise=noise)
    return modes


def _transitions(choices: Choices, states: str) -> list[dict[str, Any]]:
    last = states[-1]

    def reset() -> dict[str, Any]:
        drawn = choices.one(*_DRAWS)
        return choices.one(
            {last: 0.1}, {"x": "x / 2"}, {"x": drawn}, {"_kick": drawn, last: f"{last} / 2 + _kick"}
        )

    def way(source: Any, target: str | None, *optional: str, **trigger: Any) -> dict[str, Any]:
        extras = {
            "reset": reset(),
            "min_dwell": "lockout",
            "only_if": choices.one("x > level", f"x**2 + {last}**2 < 0.3"),
        }
        chosen = choices.maybe(4, **{key: extras[key] for key in optional})
        return {"from": source, **({"to": target} if target else {}), **trigger, **chosen}

    rate = choices.one("drive", "drive * pace * min(x**2, 2)", "drive * (1 + tanh(x))")
    transitions = [
        way("up", "down", "reset", "min_dwell", when="felt >= level + 0.5"),
        way("down", "up", "min_dwell", when="felt <= level - 0.5"),
        way("up", "down", "reset", "min_dwell", "only_if", command="flip"),
    ]
    optional = [
        way(["up", "down"] if rate == "drive" else "up", None, rate=rate, reset=reset()),
        way(choices.one("down", ["up", "down"]), "aside", "reset", "only_if", rate=rate),
        way("down", "aside", when=choices.one(f"{last} >= 1.4", f"{last} < -0.2 and level > 0")),
    ]
    transitions += [transition for transition in optional if choices.sometimes(5)]
    if any(t.get("to") == "aside" for t in transitions) and not choices.sometimes(6):
        back = way("aside", "up", "min_dwell", rate="2 * drive")
        timed = {"from": "aside", "to": "up", "after": "0.2 + lockout"}
        transitions.append(timed if "tanh" in rate else back)
    return transitions
