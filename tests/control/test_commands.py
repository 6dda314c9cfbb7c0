"""What no sequence of broadcasts may do, on either kind of stepper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hybridagg as ha

LOCKOUT = 0.1
CHANCE = st.sampled_from([0.0, 1.0]) | st.floats(0, 1)
BROADCAST = st.fixed_dictionaries({"switch_on": CHANCE, "switch_off": CHANCE})


@pytest.fixture(scope="module")
def steppers(tanks):
    scenario = tanks(lockout=LOCKOUT, count=200)
    return {name: ha.make_stepper(scenario, name) for name in ("units", "characteristic")}


@pytest.mark.parametrize("kind", ["units", "characteristic"])
@given(st.lists(BROADCAST, min_size=1, max_size=12))
def test_commands_conserve_units(steppers, kind, broadcasts):
    stepper = steppers[kind].copy()
    for commands in broadcasts:
        stepper.apply(None, commands)
        units = stepper.snapshot().units
        assert units.min() >= 0
        assert units.sum() == pytest.approx(200, rel=1e-9)
        assert stepper.locked() <= stepper.read()["units_off"] + 1e-6
        stepper.advance(1 / 120)


@given(st.lists(st.tuples(BROADCAST, st.floats(1e-3, 0.03)), min_size=5, max_size=30))
def test_no_unit_breaks_its_lockout(steppers, broadcasts):
    plant = steppers["units"].copy()
    was_on = plant.snapshot().mode == 1
    last_on = np.where(was_on, 0, -np.inf)

    def look():
        """A unit that is on again was off for at most the time since it was last seen on."""
        nonlocal was_on
        on = plant.snapshot().mode == 1
        assert (plant.time - last_on[on & ~was_on] >= LOCKOUT - 1e-9).all()
        last_on[on], was_on = plant.time, on

    for commands, dt in broadcasts:
        plant.apply(None, commands)
        look()
        plant.advance(dt)
        look()


@pytest.mark.parametrize("kind", ["units", "characteristic"])
def test_units_answer_again_only_after_their_lockout(steppers, kind):
    stepper = steppers[kind].copy()
    stopped = stepper.read()["units_on"]
    stepper.apply(None, {"switch_off": 1})
    assert stepper.locked() >= 0.95 * stopped > 30
    stepper.advance(0.8 * LOCKOUT)
    stepper.apply(None, {"switch_on": 1})
    assert stepper.read()["units_off"] >= 0.95 * stopped
    stepper.advance(0.4 * LOCKOUT)
    stepper.apply(None, {"switch_on": 1})
    assert stepper.read()["units_off"] == pytest.approx(stepper.locked(), abs=0.5)
