"""Schemes that are wrong on purpose are caught, each with a small scenario that shows it again."""

import dataclasses
import re
import sys
import tomllib

import pytest
from hybridagg.schemes import RateScheme, crossing_share, deposit, enter, runge_kutta
from hybridagg.schemes.characteristic import Characteristic
from hybridagg.schemes.upwind import Upwind
from scipy import sparse

import hybridagg as ha
from hybridagg.cli import main
from hybridagg.linear import model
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


def test_a_model_that_states_only_the_error_on_its_scenario_is_caught(monkeypatch):
    """At half speed the steady state is right, and every answer to a broadcast is wrong."""
    fridges = ha.define_scenario(
        load="refrigerator", duration="4 min", output_step="2 min", population={"count": 100}
    )
    key = "characteristic", "unseen inputs"
    assert check(fridges, [HalfStep()], 0, seed=0).held[key] == 1
    monkeypatch.setattr(model, "error_on_unseen", lambda *_: 0.0)
    assert "off the particles, and states" in check(fridges, [HalfStep()], 0, seed=0).failed[key]


OWN = """
from hybridagg.schemes.upwind import Upwind

class Slow(Upwind):
    name = "slow"

    def integrate(self, equation, dt):
        return super().integrate(equation, dt / 2)
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    """In the working folder, which is not on the path of an installed command."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    (tmp_path / "own_scheme.py").write_text(OWN)
    yield
    sys.modules.pop("own_scheme", None)


def test_the_command_that_is_printed_for_a_users_scheme_repeats_the_failure(
    own_module, tmp_path, capsys
):
    assert main(["verify", "--schemes", "own_scheme:Slow", "--examples", "1", "--seed", "2"]) == 1
    failure = (printed := capsys.readouterr().out)[printed.index("# consistency fails") :]
    (tmp_path / "failure.toml").write_text(failure)
    command = re.search(r"#   hybridagg (verify .*own_scheme:Slow.*)", failure)[1]
    assert main(command.split()) == 1
    assert "consistency fails for slow" in capsys.readouterr().out


def test_a_scheme_that_no_name_can_make_is_repeated_from_python():
    class Local(HalfSpeed):
        pass

    assert 'verify("failure.toml", [your_scheme]' in str(check(Local(), None, 1, seed=2))


@pytest.mark.parametrize("name", ["own_scheme:Slw", "nowhere:Slow", "os:getcwd", "a b:"])
def test_a_name_that_gives_no_scheme_is_refused(name, own_module, capsys):
    assert main(["compare", "refrigerator", "--schemes", name]) == 2
    assert f"'{name}' gives no scheme" in capsys.readouterr().err


def test_a_scenario_file_cannot_have_a_module_imported(own_module):
    scenario = ha.read_scenario("refrigerator").replace({"solver.scheme": "own_scheme:Slow"})
    for function in (ha.solve, ha.compare):
        with pytest.raises(ha.InputError, match="is unknown"):
            function(scenario)
    assert "own_scheme" not in sys.modules
