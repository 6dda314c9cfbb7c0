"""Every registered scheme, on every bundled load, has the properties that it declares."""

import numpy as np
import pytest

import hybridagg as ha
from hybridagg.errors import InputError
from hybridagg.plugins import bundled_loads

UNITS = 100
# Short runs on coarse grids, in which units meet guards, lockouts, jumps and changes of input.
SCENARIOS = {
    "dryer": """
        start = { mode = "heating", states = { time_left = 8, temperature = 58 } }
        solver.cell_size = { time_left = 3, temperature = 4 }""",
    "four_state": 'start = { mode = "off_satisfied", states = { unused = 0 } }',
    "hvac": """
        population.parameters.min_off_time = "4 min"
        start = { mode = "cooling", states = { air_temperature = 74.5, mass_temperature = 75.5 } }
        inputs.cooling_setpoint = { steps = [["0 h", 75], ["6 min", 74.2]] }
        solver.cell_size = { air_temperature = 1, mass_temperature = 2 }""",
    "phev": """
        start = { mode = "waiting", states = { charge_time = 0.1, slack = 0.3 } }
        inputs.start_slack = { steps = [["0 h", 0], ["6 min", 0.17]] }
        solver.cell_size = { charge_time = 0.04, slack = 0.04 }""",
    "refrigerator": """
        start = { mode = "off", states = { temperature = 5 } }
        inputs.setpoint = { steps = [["0 h", 4], ["6 min", 3.2]] }
        solver.cell_size = { temperature = 0.5 }""",
    "responsive_heater": """
        start = { mode = "on", states = { temperature = 56 } }
        inputs.frequency = 59.899
        solver.cell_size = { temperature = 1 }""",
    "washer": """
        start = { mode = "heating", states = { elapsed = 0.2, slack = 1 } }
        solver.cell_size = { elapsed = 0.04, slack = 0.5 }""",
    "water_heater": """
        start = { mode = "on", states = { temperature = 125 } }
        inputs.setpoint = { steps = [["0 h", 125], ["6 min", 123]] }
        solver.cell_size = { temperature = 2 }""",
    "water_heater_two_node": """
        start = { mode = "upper", states = { upper_temperature = 124, lower_temperature = 110 } }
        solver.cell_size = { upper_temperature = 5, lower_temperature = 10 }""",
}


@pytest.fixture(scope="module", params=list(bundled_loads()))
def scenario(request, tmp_path_factory):
    file = tmp_path_factory.mktemp("loads") / "short.toml"
    file.write_text(
        f'load = "{request.param}"\nduration = "12 min"\noutput_step = "3 min"\n'
        f'population.count = {UNITS}\nsolver.time_step = "3 min"\n'
        + SCENARIOS.get(request.param, "")
    )
    return ha.read_scenario(file)


def test_the_declared_properties_hold(scheme, scenario):
    model = ha.assemble(scenario, scheme)

    def stepped(q, inputs):
        stepper = model.stepper()
        stepper.q = q
        stepper.apply(inputs)
        stepper.advance(scenario.output_step)
        assert stepper.q.sum() == pytest.approx(q.sum(), rel=1e-12)
        assert stepper.q.min() >= 0 or not scheme.non_negative
        return stepper.q

    q = model.start
    for time in scenario.times[:-1]:
        q = stepped(model.switching(scenario.inputs_at(time)) @ q, scenario.inputs_at(time))
    assert q.sum() == pytest.approx(UNITS, rel=1e-12)
    assert np.abs(q - model.start).sum() > 0.05 * UNITS or not scenario.start

    # Spikes beside empty cells, up to the very edge of the model, are the hardest case.
    inputs, random = scenario.inputs_at(0), np.random.default_rng(0)
    spikes = random.lognormal(0, 3, (2, len(q))) * (random.random((2, len(q))) < 0.6)
    one, other = (model.switching() @ own for own in spikes)
    apart = stepped(one, inputs) + stepped(other, inputs)
    if scheme.linear:
        assert stepped(one + other, inputs) == pytest.approx(apart, abs=1e-12 * apart.sum())
        assert model.matrices()[0] @ (one + other) == pytest.approx(apart, abs=1e-12 * apart.sum())
    else:
        with pytest.raises(InputError, match="no fixed matrix G"):
            model.matrices()


def test_a_ramp_a_wall_and_a_tilted_guard(scheme, tmp_path):
    """x = t + t² / 2 and y = min(t, 0.5), so the unit switches at exactly 1 h."""
    (tmp_path / "slope.load.toml").write_text(
        """name = "slope"
        time_unit = "h"
        states = { x = {}, y = { bounds = [-1, 0.5] } }
        inputs.speed.default = 1
        modes.first = { flow = { x = "speed", y = 1 }, outputs = { power_kw = 0 } }
        modes.second.outputs.power_kw = 1
        transitions = [{ from = "first", to = "second", when = "x + y >= 2" }]"""
    )
    (tmp_path / "slope.toml").write_text(
        """load = "slope.load.toml"
        duration = "2 h"
        output_step = "6 min"
        population.count = 1
        start = { mode = "first", states = { x = 0, y = 0 } }
        inputs.speed.ramp = [["0 h", 1], ["2 h", 3]]"""
    )
    sizes = {"x": 0.1, "y": 0.05}
    solution = ha.solve(
        tmp_path / "slope.toml", scheme, cell_size=sizes, time_step=0.05, check=False
    )
    assert solution["units_first"] + solution["units_second"] == pytest.approx(1, rel=1e-12)
    assert solution["units_first"].min() >= 0 or not scheme.non_negative
    assert solution["mean_y"][-1] == pytest.approx(0.5, abs=sizes["y"])
    assert np.trapezoid(solution["power_kw"], solution.time) == pytest.approx(1, abs=0.05)
