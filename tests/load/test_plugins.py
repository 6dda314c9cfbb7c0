import sys
from functools import cache

import pytest

from hybridagg import plugins
from hybridagg.errors import InputError, ResultWarning


@pytest.fixture
def third_party(tmp_path, monkeypatch):
    """An installed package with a scheme, a load and a scenario, and a broken one of each kind."""
    package, metadata = tmp_path / "pools", tmp_path / "pools-1.dist-info"
    package.mkdir()
    metadata.mkdir()
    (package / "__init__.py").write_text("class Scheme: pass")
    for name in ("pump.load.toml", "summer.toml", "hvac.load.toml"):
        (package / name).touch()
    (metadata / "METADATA").write_text("Name: pools\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[hybridagg.schemes]\nmine = pools:Scheme\nbroken = pools:Missing\n"
        "[hybridagg.problems]\npools = pools\nlost = pools.lost\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield package
    sys.modules.pop("pools", None)


@pytest.fixture(autouse=True)
def fresh_discovery(monkeypatch):
    for name in ("_entry_points", "_declarations"):
        monkeypatch.setattr(plugins, name, cache(getattr(plugins, name).__wrapped__))


def test_another_package_adds_declarations_but_replaces_none(third_party):
    with pytest.warns(ResultWarning, match="'lost'"):
        loads = plugins.bundled_loads()
    assert loads["pump"] == third_party / "pump.load.toml"
    assert loads["hvac"].parent.name == "hvac"
    assert {"summer", "setback"} <= plugins.bundled_scenarios().keys()
    assert "pump.load" not in plugins.bundled_scenarios()


def test_another_package_adds_schemes(third_party):
    assert {"mine", "upwind", "characteristic"} <= set(plugins.scheme_names())
    assert type(plugins.load_scheme("mine")).__module__ == "pools"
    with pytest.raises(InputError, match="uninstall the package pools"):
        plugins.load_scheme("broken")


def test_an_unknown_scheme_lists_the_known_ones():
    with pytest.raises(InputError, match=r"characteristic.*upwind"):
        plugins.load_scheme("magic")


def test_a_checkout_that_hides_the_installed_copy_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "hybridagg.problems", None)
    with pytest.raises(InputError, match="another folder"):
        plugins.bundled_loads()
