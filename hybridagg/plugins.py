"""Schemes, loads and scenarios that packages offer through entry points, ours among them."""

import re
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal, TypeGuard

from hybridagg.errors import InputError, suggest, warn

LOAD_SUFFIX = ".load.toml"


@cache
def _entry_points(group: str) -> dict[str, EntryPoint]:
    # Ours come last, so that no other package can take over one of their names.
    found = sorted(entry_points(group=f"hybridagg.{group}"), key=lambda e: (_is_ours(e), e.name))
    if not any(map(_is_ours, found)):
        raise InputError(
            f"hybridagg is not installed, so its {group} cannot be found",
            "Run 'pip install -e .' in its checkout",
        )
    return {entry.name: entry for entry in found}


def _is_ours(entry: EntryPoint) -> bool:
    return entry.value.startswith("hybridagg.")


def _broken(entry: EntryPoint, error: Exception) -> InputError:
    missing = error.name if isinstance(error, ModuleNotFoundError) else None
    if missing in ("hybridagg.schemes", "hybridagg.problems"):
        return InputError(
            f"Python found hybridagg in the checkout {Path(__file__).parents[1]}, where it lacks "
            f"{missing}, and not in its installed copy",
            "Start Python in another folder, or install with 'pip install -e .'",
        )
    return InputError(
        f"The plug-in '{entry.name}' ({entry.value}) failed: {type(error).__name__}: {error}",
        f"Repair or uninstall the package {entry.dist.name if entry.dist else 'that offers it'}",
    )


@cache
def _declarations() -> tuple[Path, ...]:
    files: list[Path] = []
    for entry in _entry_points("problems").values():
        try:
            folders = list(import_module(entry.module).__path__)
        except Exception as error:
            if _is_ours(entry):
                raise _broken(entry, error) from error
            warn(str(_broken(entry, error)))  # The other packages' loads still work.
        else:
            files += [file for folder in folders for file in sorted(Path(folder).rglob("*.toml"))]
    return tuple(files)


def bundled_loads() -> dict[str, Path]:
    loads = (file for file in _declarations() if file.name.endswith(LOAD_SUFFIX))
    return dict(sorted({file.name.removesuffix(LOAD_SUFFIX): file for file in loads}.items()))


def bundled_scenarios() -> dict[str, Path]:
    scenarios = (file for file in _declarations() if not file.name.endswith(LOAD_SUFFIX))
    return dict(sorted({file.stem: file for file in scenarios}.items()))


def is_name(given: str | Path) -> TypeGuard[str]:
    """Whether it could be the name of something bundled, and not only a path."""
    return isinstance(given, str) and re.fullmatch(r"[\w-]{0,100}", given) is not None


def find_declaration(
    name_or_path: str | Path, kind: Literal["load", "scenario"], folder: Path = Path()
) -> Path:
    """The file behind a bundled name. Anything else is taken as a path.

    A file in `folder` that the name may have been meant for is suggested, but never taken.
    """
    path = Path(name_or_path)
    if not is_name(name_or_path):
        return path
    bundled = bundled_loads() if kind == "load" else bundled_scenarios()
    if name_or_path not in bundled and not path.is_file():
        fix = f"{suggest(name_or_path, bundled)}, or give the path of a {kind} file"
        file = name_or_path + (LOAD_SUFFIX if kind == "load" else ".toml")
        if (folder / file).is_file():
            fix = f"Give the file's whole name, {file}"
        elif kind == "scenario" and name_or_path in bundled_loads():
            fix = f'It is a load: give a scenario with load = "{name_or_path}". {fix}'
        raise InputError(f"'{name_or_path}' is neither a bundled {kind} nor a file", fix)
    return bundled.get(name_or_path, path)


def scheme_names() -> list[str]:
    return sorted(_entry_points("schemes"))


def load_scheme(name: str) -> Any:
    """A new scheme object, with its default settings."""
    known = _entry_points("schemes")
    if name not in known:
        raise InputError(
            f"The scheme '{name}' is unknown (installed: {', '.join(sorted(known))})",
            suggest(name, known),
        )
    try:
        return known[name].load()()
    except Exception as error:
        raise _broken(known[name], error) from error


def import_scheme(name: str) -> Any:
    """A new object of the class `module:Class`. The module may be a file in the working folder."""
    path, sys.path = sys.path, [*sys.path, str(Path.cwd())]
    try:
        kind = resolve_name(name)
        if not (isinstance(kind, type) and isinstance(getattr(kind, "name", None), str)):
            raise TypeError("it is not the class of a scheme, with a name")
        return kind()
    except Exception as error:
        cause = f"'{name[:100]}' gives no scheme: {type(error).__name__}: {str(error)[:200]}"
        fix = "Name a class that needs no arguments, in a module that can be imported from here"
        raise InputError(" ".join(cause.split()), fix, place="schemes") from error
    finally:
        sys.path = path


def command_name(scheme: Any) -> str | None:
    """What a command takes for this scheme object; None if it cannot be made from a name."""
    kind = type(scheme)
    module = sys.modules.get(kind.__module__)
    file = getattr(module, "__file__", None)
    with suppress(Exception):  # Its class may need arguments.
        if file and "<locals>" not in kind.__qualname__ and vars(kind()) == vars(scheme):
            if scheme.name in scheme_names() and type(load_scheme(scheme.name)) is kind:
                return str(scheme.name)
            imported = Path(file).stem if kind.__module__ == "__main__" else kind.__module__
            return f"{imported}:{kind.__qualname__}"
    return None
