import pytest

import hybridagg as ha
from hybridagg.errors import InputError, ResultWarning


def houses(parameters=None, **inputs):
    population = {"count": 10, "parameters": parameters or {}}
    return ha.define_scenario(
        load="hvac", duration="2 h", output_step="1 min", population=population, inputs=inputs
    )


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"cooling_setpoint": {"steps": [[0, 65], [0.5, 60], [1, 65]]}}, "At 0.5 h.* = 60,"),
        ({"cooling_setpoint": {"ramp": [[0, 65], [1, 58]]}}, "At 1 h.* = 58,"),
        ({"heating_setpoint": 76}, "At 0 h.*heating_setpoint = 76"),
        ({"cooling_setpoint": 64, "parameters": {"deadband": {"choice": [1, 6]}}}, "deadband = 6"),
    ],
)
def test_heating_that_fights_the_cooling_draws_a_warning(given, told):
    with pytest.warns(ResultWarning, match=f"setpoints_apart.*{told}"):
        houses(**given)


def test_setpoints_that_move_together_draw_none(recwarn):
    houses(
        cooling_setpoint={"steps": [[0, 75], [1, 60]]},
        heating_setpoint={"steps": [[0, 70], [1, 58]]},
    )
    assert not recwarn


@pytest.mark.parametrize(("condition", "told"), [("x > 0", "one of the states"), ("y > 0", "'y'")])
def test_an_assumption_reads_only_parameters_and_inputs(condition, told):
    with pytest.raises(InputError, match=told):
        ha.define_load(
            name="still",
            time_unit="h",
            states={"x": {}},
            modes={"off": {}},
            assumptions={"positive": condition},
        )
