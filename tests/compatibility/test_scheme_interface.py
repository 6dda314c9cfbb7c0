"""What docs/writing-a-scheme.md promises. These schemes use every part that it names.

They stand for schemes in other packages. Never edit them to make a test pass.
"""

import numpy as np
import pytest
from hybridagg.schemes import (
    Parcels,
    Product,
    RateScheme,
    Semidiscrete,
    StepScheme,
    Transfers,
    crossing_share,
    deposit,
    enter,
    follow,
    runge_kutta,
    stable_steps,
)
from hybridagg.schemes.limited import Limited
from hybridagg.schemes.upwind import Upwind

import hybridagg as ha

CELL = 0.05


class Carried(StepScheme):
    name, order, linear, non_negative = "carried", 1, True, True

    def carry(self, field, cells, dt):
        for batch in cells:
            assert isinstance(batch, Parcels)
            # The state, and then the clock of the lockout.
            assert batch.x.shape == field.velocity(batch).shape == (2, len(batch.weight))
            assert field.width(batch)[0] == pytest.approx(CELL)
            assert list(field.phase(batch).lumped) == []
            assert field.confine(batch, batch.x + 100, 0.5)[0] == pytest.approx(3.5)
        moved = deposit(field, follow(field, [b.but(left=b.left + dt) for b in cells], dt))
        assert isinstance(moved, Transfers)
        assert moved.weight.sum() == pytest.approx(sum(batch.weight.sum() for batch in cells))
        return moved


class Hopping(RateScheme):
    name, order, linear, non_negative = "hopping", (0.9, 1), True, True

    def rates(self, field, cells):
        moved = []
        for batch in cells:
            velocity, width = field.velocity(batch), field.width(batch)
            rate = np.abs(velocity / width).max(axis=0)
            hop = velocity / np.where(rate > 0, rate, 1)
            landed = batch.but(x=field.confine(batch, batch.x + hop, width / 2))
            for guard in field.phase(batch).guards:
                before = field.surface(guard.region, batch).past
                share = crossing_share(before, field.surface(guard.region, landed).past)
                moved += enter(field, guard, landed.part(rate * share), dt=0)
                rate = rate * (1 - share)
            moved.append(landed.part(rate))
        return deposit(field, moved)

    def integrate(self, equation, dt):
        return runge_kutta(equation.generator, equation.fastest_rate, dt)


class Substepped(Upwind):
    name = "substepped"

    def integrate(self, equation, dt):
        assert isinstance(equation, Semidiscrete)
        assert equation.generator.sum(axis=0) == pytest.approx(0, abs=1e-9)
        assert all(equation.field.width(batch).shape[0] == 2 for batch in equation.parcels())
        up, down = equation.neighbours(0, 1), equation.neighbours(0, -1)
        assert (down[up[up >= 0]] == np.flatnonzero(up >= 0)).all()
        count = stable_steps(equation.fastest_rate, dt)
        assert equation.fastest_rate * dt / count <= 1
        half = runge_kutta(equation.generator, equation.fastest_rate, dt / count)
        return Product((half,) * count)

    def generator(self, equation):
        return equation.generator


class Koren(Limited):
    name = "koren"

    def slope(self, behind, ahead):
        return np.minimum((behind + 2 * ahead) / 3, 2 * np.minimum(behind, ahead))


@pytest.fixture(scope="module")
def scenario():
    """Off for an hour and on for a third of one, so the lockout never binds."""
    load = ha.define_load(
        name="sawtooth",
        time_unit="h",
        states={"x": {"typical": 0.5, "bounds": [-3, 3]}},
        modes={"off": {"flow": {"x": 1}}, "on": {"flow": {"x": -3}, "outputs": {"power_kw": 1}}},
        transitions=[
            {"from": "off", "to": "on", "when": "x >= 1", "min_dwell": 0.2},
            {"from": "on", "to": "off", "when": "x <= 0"},
        ],
    )
    solver = {"cell_size": {"x": CELL}, "time_step": 0.05}
    return ha.define_scenario(
        load=load, duration="12 min", output_step="6 min", population={"count": 4}, solver=solver
    )


@pytest.mark.parametrize("kind", [Carried, Hopping, Substepped, Koren])
def test_a_scheme_of_another_package_runs(kind, scenario):
    solution = ha.solve(scenario, kind())
    assert solution["power_kw"] == pytest.approx(1, rel=0.02)
    assert solution["units_off"] + solution["units_on"] == pytest.approx(4)


@pytest.mark.parametrize("kind", [Carried, Hopping, Substepped])
def test_a_linear_one_has_matrices_and_a_transpose(kind, scenario):
    model = ha.assemble(scenario, kind(), check=False)
    assert model.step().T @ np.ones(len(model.start)) == pytest.approx(1)
    assert (model.matrices()[0] @ model.start).sum() == pytest.approx(4)
