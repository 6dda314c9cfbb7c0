"""Copy a bundled scenario, with its load and data, to edit."""

import argparse
import re
import shlex
from functools import partial
from pathlib import Path

from hybridagg.cli.console import say
from hybridagg.errors import InputError, suggest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a scenario from 'hybridagg list'")
    parser.add_argument("folder", metavar="FOLDER", nargs="?", default=".", help="by default, here")


def execute(arguments: argparse.Namespace) -> None:
    from hybridagg.cli.paths import write_together

    folder, source = Path(arguments.folder), _bundled(arguments.name)
    scenario = folder / source.name
    try:
        new = {
            folder / name: content
            for name, content in _contents(source).items()
            if _is_new(folder / name, content, may_share=name != source.name)
        }
        for path in new:
            path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"The scenario cannot be copied ({error.strerror})"
        raise InputError(cause, "Give another folder", str(error.filename)) from None
    write_together({path: partial(Path.write_bytes, data=data) for path, data in new.items()})
    say("\n".join(f"Wrote {path}" for path in new))
    say(f"Edit, and then: hybridagg run {shlex.quote(str(scenario))}")


def _bundled(name: str) -> Path:
    from hybridagg.files.documents import read_toml
    from hybridagg.plugins import bundled_scenarios

    scenarios = bundled_scenarios()
    if name in scenarios:
        return scenarios[name]
    users = [n for n, file in scenarios.items() if read_toml(file).data.get("load") == name]
    fix = f"It is a load; these use it: {', '.join(users)}" if users else suggest(name, scenarios)
    raise InputError(f"'{name[:100]}' is not a bundled scenario", fix)


def _contents(source: Path) -> dict[str, bytes]:
    """The scenario and all that it names, by their new names. It then names those copies."""
    from hybridagg.cli.paths import references
    from hybridagg.files.documents import read_toml
    from hybridagg.plugins import bundled_loads

    text, copies = source.read_text(encoding="utf-8"), {}
    for key, name in dict.fromkeys(references(read_toml(source).data)):
        original = source.parent / name
        if key == "load" and not original.is_file():
            original = bundled_loads().get(name, original)
        copy = original.name
        while copy in copies or copy == source.name:
            copy = f"other-{copy}"
        copies[copy] = original.read_bytes()
        assignment = rf"""(\b{key}\s*=\s*)(["']){re.escape(name)}\2"""
        text = re.sub(assignment, rf'\1"{copy}"', text)
    return {source.name: text.encode(), **copies}


def _is_new(path: Path, content: bytes, may_share: bool) -> bool:
    """An unedited copy of a load or of data, made for another scenario, serves this one too."""
    if not (path.exists() or path.is_symlink()):
        return True
    if may_share and path.is_file() and path.read_bytes() == content:
        return False
    fix = "Move it away, or give another folder"
    raise InputError("The file exists, and init never overwrites one", fix, str(path))
