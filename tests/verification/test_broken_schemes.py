"""Schemes that are wrong on purpose are caught, each with a small scenario that shows it again."""

import dataclasses
import tomllib

import pytest
from hybridagg.schemes import RateScheme, crossing_share, deposit, enter, runge_kutta
from hybridagg.schemes.characteristic import Characteristic
from hybridagg.schemes.upwind import Upwind
from scipy import sparse

from hybridagg.testing import verify
from hybridagg.testing.verification import check


class Hopping(RateScheme):
    """A right scheme, whose parts the wrong ones replace."""

    name = "hopping"

    def guards(self, field, batch):
        return field.phase(batch).guards

    def entered(self, field, guard):
        return guard

    def rates(self, field, cells):
        moved = []
        for batch in cells:
            velocity, width = field.velocity(batch), field.width(batch)
            rate = abs(velocity / width).max(axis=0)
            hop = velocity / (rate + (rate == 0))
            landed = batch.but(x=field.confine(batch, batch.x + hop, width / 2))
            for guard in self.guards(field, batch):
                past = (field.surface(guard.region, own).past for own in (batch, landed))
                share = crossing_share(*past)
                moved += enter(field, self.entered(field, guard), landed.part(rate * share), dt=0)
                rate = rate * (1 - share)
            moved.append(landed.part(rate))
        return deposit(field, moved)

    def integrate(self, equation, dt):
        return runge_kutta(equation.generator, equation.fastest_rate, dt)


class Leaking(Characteristic):
    def carry(self, field, cells, dt):
        moved = super().carry(field, cells, dt)
        return moved._replace(weight=moved.weight * (1 - 1e-6))


class HalfSpeed(Upwind):
    def integrate(self, equation, dt):
        return super().integrate(equation, dt / 2)


class HalfStep(Characteristic):
    def carry(self, field, cells, dt):
        return super().carry(field, cells, dt / 2)


class IgnoringAGuard(Hopping):
    def guards(self, field, batch):
        return field.phase(batch).guards[1:]


class GoingNegative(Upwind):
    def integrate(self, equation, dt):
        """One Euler step, with no regard for the CFL limit."""
        return sparse.eye_array(len(equation.cells)) + dt * equation.generator


class EnteringTheWrongMode(Hopping):
    def entered(self, field, guard):
        return dataclasses.replace(guard, target=len(field.system.load.modes) - 1)


def test_the_right_one_passes():
    assert verify(Hopping(), examples=3).held["hopping", "coupling"] == 3


@pytest.mark.parametrize(
    ("kind", "broken"),
    [
        (Leaking, "conservation"),
        (HalfSpeed, "consistency"),
        (HalfStep, "consistency"),
        (IgnoringAGuard, "coupling"),
        (GoingNegative, "no negative density"),
        (EnteringTheWrongMode, "coupling"),
    ],
)
def test_it_is_caught_with_a_shrunk_example(kind, broken, tmp_path):
    scheme = kind()
    report = check(scheme, None, 1, seed=2)

    (failure,) = report.failures
    assert (scheme.name, broken) in report.failed
    tables = tomllib.loads(failure.scenario)
    assert tables["population"] == {"count": 1}
    assert tables["duration"] == tables["output_step"]
    assert len(tables["load"]["transitions"]) <= 1
    assert not {"inputs", "commands", "arrivals"} & set(tables)

    (file := tmp_path / "failure.toml").write_text(failure.scenario)
    with pytest.raises(AssertionError, match=f"{failure.property} fails for {scheme.name}"):
        verify(file, [scheme], examples=0)
