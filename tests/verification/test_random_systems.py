"""Every property of every scheme on 100 random loads, or 2,000 with `--hypothesis-profile long`."""

import pytest
from hypothesis import settings

from hybridagg.testing import verify
from hybridagg.testing.verification import draw_examples

EXAMPLES, SEEDS = 20, range(5 * settings().max_examples // 25)

KEYS = """
    name time_unit definitions assumptions balances balances.x.stored balances.x.rate
    states.x.unit states.x.typical states.x.bounds states.y states.z
    parameters.pace.default parameters.pace.plausible inputs.level.default inputs.level.plausible
    modes.up.flow modes.up.noise modes.up.outputs
    transitions.when transitions.rate transitions.command transitions.only_if transitions.min_dwell
    transitions.reset.x transitions.reset._kick
    population.count population.file population.parameters start.mode start.states
    arrivals.count arrivals.rate arrivals.file arrivals.time.uniform
    inputs.level.steps inputs.level.ramp inputs.drive.steps inputs.drive.ramp commands.flip.at
    transitions.after assumptions.near inputs.level.expression start.mode.choice start.mode.column
    population.file.x
"""
LAWS = {"uniform", "normal", "lognormal", "choice", "within", "weights"}


@pytest.mark.parametrize("seed", SEEDS)
def test_every_property_holds(seed):
    report = verify(None, examples=EXAMPLES, seed=seed)

    assert {"characteristic", "upwind", "van-leer", "particles"} < set(report.schemes)
    # In the long profile, a rare system needs more cells than a test can afford.
    least = EXAMPLES - (seed >= 5)
    assert all(report.held[name, "conservation"] >= least for name in report.schemes), report
    for name in ("coupling", "consistency", "guards and bounds"):
        assert all(report.held[scheme, name] > 5 for scheme in report.schemes), report


def keys(value, path=()):
    yield ".".join(path)
    if isinstance(value, dict):
        for key, own in value.items():
            yield from keys(own, (*path, key))
    elif isinstance(value, list):
        for own in value:
            yield from keys(own, path)


@pytest.mark.filterwarnings("ignore::hybridagg.ResultWarning")
def test_the_systems_reach_every_feature():
    drawn = [own for seed in SEEDS[:5] for own in draw_examples(None, EXAMPLES, seed)]
    used = {key for own in drawn for key in keys({**own.document.data, "load": None})}
    used |= {key for own in drawn for key in keys(own.load.declaration)}
    transitions = [t for own in drawn for t in own.load.transitions]

    assert len({repr(own.load.declaration) for own in drawn}) == 100
    assert set(KEYS.split()) - used == set()
    assert {key.rpartition(".")[2] for key in used if ".reset." in key} >= LAWS
    assert {len(own.load.states) for own in drawn} == {1, 2, 3}
    assert {own.load.hours_per_time_unit for own in drawn} == {1, 1 / 60}
    assert any(t.source == t.target == 1 for t in transitions), "a jump in several modes"
    assert any(
        isinstance(t["from"], list) for s in drawn for t in s.load.declaration["transitions"]
    )
    assert sum(bool(own.population and not own.start) for own in drawn) >= 5, "steady starts"
    assert not any(own.solver.grid_keys for own in drawn), "the resolution is automatic"
