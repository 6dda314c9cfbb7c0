import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=20 * 25)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and public data, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference cases and data are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def replay():
    """The manual's reader of an exported file, which needs only NumPy and SciPy."""
    page = Path(__file__).resolve().parents[1] / "docs" / "matrices.md"
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    exec(next(block for block in blocks if "def replay" in block), names := {})
    return names["replay"]
