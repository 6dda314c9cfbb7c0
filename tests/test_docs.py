"""The examples of the README and of each page of the manual run, in order, in an empty folder."""

import re
import shlex
import textwrap
from pathlib import Path

import pytest

from hybridagg.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)([^\n]*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def run_examples(page):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for block in BLOCK.finditer(text):
        language, body = block[2], textwrap.dedent(block[4])
        if title := re.search(r'title="([^"]+)"', block[3]):
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(title[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            lines_above = "\n" * text.count("\n", 0, block.start(4))  # For the traceback.
            exec(compile(lines_above + body, str(page), "exec"), names)
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                if line.startswith("hybridagg "):
                    assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.parametrize(
    ("example", "failure"),
    [
        ("```python\nx = 0\n```\n\n```python\n1 / x\n```", ZeroDivisionError),
        ("```sh\nhybridagg run \\\n  nothing.toml\n```", AssertionError),
        ('```csv title="a.csv"\nx\n```\n```python\nint(open("a.csv").read())\n```', ValueError),
    ],
)
def test_a_broken_example_is_noticed(example, failure, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.md").write_text(example)
    with pytest.raises(failure):
        run_examples(Path("page.md"))
