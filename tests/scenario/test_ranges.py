"""Values outside their plausible ranges, in a scenario and at run time."""

import pytest

import hybridagg as ha

LAMP = ha.define_load(
    name="lamp",
    time_unit="h",
    states={"x": {"typical": 0}},
    parameters={"efficiency": {"default": 0.9, "plausible": [0.7, 1]}},
    inputs={
        "humidity": {"default": 0.5, "plausible": [0, 1]},
        "room": {"unit": "degC", "default": 20, "plausible": [0, 40]},
    },
    modes={"on": {"flow": {"x": "-x"}, "outputs": {"power_kw": "humidity / efficiency"}}},
)


def lamps(parameters=(), **inputs):
    population = {"count": 1000, "parameters": dict(parameters)}
    return ha.define_scenario(
        load=LAMP, duration="1 h", output_step="1 h", population=population, inputs=inputs
    )


@pytest.mark.parametrize("scheme", ["particles", "units", "characteristic"])
def test_a_stepper_checks_its_inputs(scheme):
    stepper = ha.make_stepper(lamps(), scheme)
    with pytest.raises(ha.InputError, match="humidity is 23, but it is a share from 0 to 1"):
        stepper.apply({"humidity": 23})
    with pytest.warns(ha.ResultWarning, match="room is outside its plausible range of 0 to 40"):
        stepper.apply({"room": 68})
    stepper.apply({"humidity": "23 %"})
    assert stepper.read()["power_kw"] == pytest.approx(230 / 0.9)


def test_a_model_checks_its_bounds():
    with pytest.raises(ha.InputError, match="humidity is 90"):
        ha.assemble(lamps(), bounds={"humidity": (0, 90)})


def test_a_scenario_refuses_what_cannot_be_a_share():
    with pytest.raises(ha.InputError, match=r"inputs\.humidity: humidity is 23 at 30 min"):
        lamps(humidity={"steps": [[0, 0.2], [0.25, 1.02], [0.5, 23]]})
    with pytest.raises(ha.InputError, match=r"parameters\.efficiency: efficiency is 95"):
        lamps({"efficiency": 95})


def test_an_unusual_value_is_warned_of_once_and_runs():
    with pytest.warns(ha.ResultWarning, match="plausible") as caught:
        ha.solve(lamps({"efficiency": 0.5}, room={"steps": [[0, 20], [0.5, 45]]}), "units")
    assert len(caught) == 2
