import copy
import pickle

import numpy as np
import pytest
import sympy

import hybridagg as ha
from hybridagg.load.kernels import Kernel
from hybridagg.plugins import bundled_loads


def with_output(expression):
    return ha.define_load(
        name="probe",
        time_unit="h",
        states={"x": {}},
        inputs={"u": {"default": 1}},
        modes={"on": {"flow": {"x": 0}, "outputs": {"y": expression}}},
    )


@pytest.mark.parametrize("name", bundled_loads())
def test_a_load_comes_back_equal_and_unsimplified(name, monkeypatch):
    load = ha.read_load(name)
    for slow in (sympy.Min, sympy.Max, sympy.Piecewise):
        monkeypatch.setattr(slow, "__new__", lambda *_, **__: pytest.fail("sympy simplified"))
    back = pickle.loads(pickle.dumps(load))
    assert (back.modes, back.states, back.parameters) == (load.modes, load.states, load.parameters)
    assert [t.when for t in back.transitions] == [t.when for t in load.transitions]


@pytest.mark.parametrize("duplicate", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
@pytest.mark.parametrize(
    ("expression", "u", "value"),
    [
        ("floor(u / 49)", 49, 1),  # As a product with 1/49, it would be 0.
        ("1 if u < inf else 2", np.inf, 2),  # Sympy takes a real symbol to be finite.
        ("(u + 1e17) - 1e17", 1, 0),
        ("max(u, 2) if not (u > 1 and x > 1 or u < 0) else abs(-u)", -3, 3),
    ],
)
def test_an_expression_keeps_its_value(expression, u, value, duplicate):
    load = with_output(expression)
    for version in (load, duplicate(load)):
        assert Kernel(version.modes[0].outputs)({"u": np.array([u]), "x": 0}) == [value]


def test_a_scenario_comes_back_with_the_same_result():
    scenario = ha.read_scenario("refrigerator")
    scenario = scenario.replace({"duration": "30 min", "population.count": 50})
    back = pickle.loads(pickle.dumps(scenario))
    before, after = ha.solve(scenario, "units"), ha.solve(back, "units")
    assert before["power_kw"].any()
    np.testing.assert_array_equal(after["power_kw"], before["power_kw"])
