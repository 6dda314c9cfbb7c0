"""What works on the population alone says so when the scenario has a `[control]` table."""

import numpy as np
import pytest

import hybridagg as ha

CONTROL = {"period": "1 min", "reference": 10}
COARSE = {"cell_size": {"level": 0.1}}


@pytest.fixture
def scenarios(tanks):
    """With control, and without."""
    return tanks("5 min", count=200, control=CONTROL), tanks("5 min", count=200)


def test_compare_warns_and_leaves_control_out(scenarios):
    controlled, plain = scenarios
    alone = ha.solve(plain, **COARSE)
    with pytest.warns(ha.ResultWarning, match=r"\[control\] is not used"):
        comparison = ha.compare(controlled, "characteristic", alone, **COARSE)
    assert comparison["error"] == pytest.approx([0], abs=1e-12)
    assert ha.solve(controlled, **COARSE)["power_kw"][-1] < 0.5 * alone["power_kw"][-1]


def test_export_warns_and_leaves_control_out(scenarios, replay, tmp_path):
    controlled, plain = scenarios
    with pytest.warns(ha.ResultWarning, match=r"\[control\] is not a part"):
        ha.assemble(controlled, check=False, **COARSE).export(tmp_path / "tanks.npz")
    power = replay(tmp_path / "tanks.npz")[:, 0]
    np.testing.assert_allclose(power, ha.solve(plain, **COARSE)["power_kw"], rtol=1e-9)
