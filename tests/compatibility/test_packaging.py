"""What pyproject.toml lists for the wheel, against what the checkout holds."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]


def folder(package):
    path = package.replace(".", "/")
    for name, place in SETUP["package-dir"].items():
        path = path.replace(name.replace(".", "/"), place)
    return ROOT / path


def test_the_wheel_takes_every_file():
    taken = {file for package in SETUP["packages"] for file in folder(package).glob("*.py")}
    for package, patterns in SETUP["package-data"].items():
        taken |= {file for pattern in patterns for file in folder(package).glob(pattern)}
    present = {
        file
        for top in ("hybridagg", "schemes", "problems")
        for file in (ROOT / top).rglob("[!.]*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert ROOT / "hybridagg" / "py.typed" in taken
    assert present - taken == set()
