"""The names, signatures, commands and flags that users may rely on, against surface.txt.

A line may be added to that file. To change or remove one breaks somebody's script.
"""

import argparse
import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import pytest

import hybridagg as ha
from hybridagg.cli import _parser, main
from hybridagg.plugins import bundled_loads, bundled_scenarios, scheme_names

PROMISED = Path(__file__).with_name("surface.txt").read_text(encoding="utf-8").splitlines()
MODULES = [line.split()[1].rstrip(":") for line in PROMISED if line.startswith("module ")]


def signature(function):
    """Without annotations, whose spelling differs between versions of Python and NumPy."""
    plain = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([p for p in plain if p.name != "self"]))


def members(name, value):
    if inspect.isfunction(value):
        yield name + signature(value)
    elif inspect.isclass(value):
        yield name + signature(value.__init__)
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for member in {*vars(value), *(field.name for field in fields)}:
            if not member.startswith("_"):
                method = vars(value).get(member)
                yield f"{name}.{member}{signature(method) if inspect.isfunction(method) else ''}"


def surface(modules):
    for module in map(import_module, modules):
        yield f"module {module.__name__}: {' '.join(sorted(module.__all__))}"
        for name in module.__all__:
            yield from sorted(members(f"{module.__name__}.{name}", getattr(module, name)))
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            yield f"command {command} {(action.option_strings or [action.metavar])[-1]}"
    yield from (f"load {name}" for name in bundled_loads())
    yield from (f"scenario {name}" for name in bundled_scenarios())
    yield from (f"scheme {name}" for name in scheme_names())


def is_kept(promise, line):
    """A module may have gained names, and a signature keyword-only arguments with defaults."""
    if promise.startswith("module "):
        return set(promise.split()) <= set(line.split())
    (name, _, old), (own, _, new) = promise.partition("("), line.partition("(")
    if name != own or not old:
        return promise == line
    old, new = old[:-1].split(", "), new[:-1].split(", ")
    named = new[new.index("*") :] if "*" in new else []
    optional = [part for part in named if "=" in part or part == "*"]
    is_positional = "*" in old or not set(old) & set(named)
    return is_positional and [part for part in new if part in old or part not in optional] == old


def test_every_promise_is_kept():
    offered = set(surface(MODULES))
    changed = set(PROMISED) - offered
    assert sorted(old for old in changed if not any(is_kept(old, new) for new in offered)) == []


@pytest.mark.parametrize(
    ("line", "kept"),
    [
        ("f(a, *, b=1, new=None, c=2)", True),
        ("f(a, new=None, *, b=1, c=2)", False),
        ("f(a, *, b=1, c=2, new)", False),
        ("f(a, *, b=0, c=2)", False),
        ("f(a, *, c=2)", False),
        ("g(a, *, b=1, c=2)", False),
    ],
)
def test_only_an_optional_keyword_may_be_added(line, kept):
    assert is_kept("f(a, *, b=1, c=2)", line) == kept


def test_a_first_optional_keyword_may_be_added():
    assert is_kept("f(a, b=1)", "f(a, b=1, *, new=None)")
    assert not is_kept("f(a, b=1)", "f(a, *, b=1)")
    assert not is_kept("f(a, b=1)", "f(a, b=1, *, new)")


def test_nothing_else_is_offered_at_the_top():
    assert [name for name in dir(ha) if name not in ha.__all__] == ["__version__"]


@pytest.mark.parametrize("name", ha.__all__)
def test_a_public_name_explains_itself(name):
    value = getattr(ha, name)
    assert value.__doc__
    if inspect.isclass(value) and value is not ha.Stepper:
        assert value.__repr__ is not object.__repr__


@pytest.mark.parametrize(
    "name", ["solve", "assemble", "make_stepper", "compare", "sweep", "plan", "envelope"]
)
def test_the_resolution_is_given_alike_everywhere(name):
    first, *rest = inspect.signature(getattr(ha, name)).parameters.values()
    shared = ["clusters", "cell_size", "time_step", "max_cells", "grid", "seed"]
    assert first.name.startswith("scenario")
    assert [p.name for p in rest if p.name in shared and p.kind is p.KEYWORD_ONLY] == shared


def test_the_command_gives_its_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"hybridagg {ha.__version__}\n"
