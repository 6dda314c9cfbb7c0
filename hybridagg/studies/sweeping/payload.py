"""The files that a scenario names, packed so that a worker needs no shared file system.

Each file travels under the digest of its content, and the scenario's tables are rewritten to name
it so. Those tables then say all there is to know about the run's files.
"""

import hashlib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hybridagg.errors import InputError
from hybridagg.files.documents import read_toml
from hybridagg.files.text import read_bytes
from hybridagg.files.toml_text import pairs

MOST_FILE_BYTES = 2_000_000_000
_NEVER_PATHS = ("name", "description", "column")


@dataclass(frozen=True)
class PackedFile:
    origin: Path
    digest: str
    content: bytes

    @property
    def reference(self) -> str:
        """Its path from the unpacked scenario, and from any other unpacked file."""
        return f"../{self.digest}/{self.origin.name}"


class Packer:
    """Reads each file once, however many runs name it."""

    def __init__(self) -> None:
        self._packed: dict[Path, list[PackedFile]] = {}

    def pack(self, tables: Mapping[str, Any], folder: Path) -> tuple[Any, list[PackedFile]]:
        """The tables with their paths rewritten, and the files that they now name."""
        files: list[PackedFile] = []

        def rewrite(key: object, value: Any) -> Any:
            if isinstance(value, Mapping) and key != "file":  # That would be a table of data.
                return {name: rewrite(name, item) for name, item in value.items()}
            if isinstance(value, list) or type(value) is tuple:
                return type(value)(rewrite(key, item) for item in value)
            if _names_file(key, value, folder) and (needed := self._file(folder / value)):
                files.extend(needed)
                return needed[0].reference
            return value

        return rewrite("", tables), list(dict.fromkeys(files))

    def _file(self, path: Path) -> list[PackedFile]:
        """The file, and then those that it names in turn."""
        key = path.parent.resolve() / path.name
        if key not in self._packed:
            self._packed[key] = []  # So that files which name each other come to an end.
            content, named = read_bytes(path, MOST_FILE_BYTES), list[PackedFile]()
            if path.suffix.lower() == ".toml":
                with suppress(InputError):  # Whoever reads the file reports its faults.
                    tables, named = self.pack(read_toml(path).data, path.parent)
                    if named:
                        content = "\n".join(pairs(tables)).encode()
            digest = hashlib.sha256(content).hexdigest()[:32]
            self._packed[key] = [PackedFile(path, digest, content), *named]
        return self._packed[key]


def unpack(files: list[PackedFile], root: Path) -> Path:
    """Write the files under an empty folder. Gives the folder of the scenario."""
    for file in files:
        (root / file.digest).mkdir(exist_ok=True)
        (root / file.digest / file.origin.name).write_bytes(file.content)
    (folder := root / "scenario").mkdir()
    return folder


def with_origins(message: str, files: list[PackedFile], root: Path) -> str:
    """The message, with the user's own paths in place of those of the unpacked files."""
    origins = {(file.digest, file.origin.name): str(file.origin) for file in files}
    for (digest, name), origin in origins.items():
        start = rf"(?:{re.escape(str(root))}(?:[/\\]\w+[/\\]\.\.)*|\.\.)"
        message = origin.join(re.split(rf"{start}[/\\]{digest}[/\\]{re.escape(name)}", message))
    return message


def _names_file(key: object, value: Any, folder: Path) -> bool:
    # Other layers read tables of their own, so any text that looks like a path may be one.
    if isinstance(value, str):
        if key in _NEVER_PATHS or not (key in ("file", "load") or re.search(r"[./\\]", value)):
            return False
    elif not isinstance(value, Path):
        return False
    return os.path.isfile(folder / value)  # noqa: PTH113, as Path raises for text that is too long
