"""The README's examples. The comment after each `print` is what it prints."""

import re
from pathlib import Path

import pytest

README = Path(__file__).resolve().parents[2] / "README.md"


def test_the_readme_prints_what_it_says(capsys: pytest.CaptureFixture[str]) -> None:
    examples = re.findall(r"^```python\n(.*?)^```$", README.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    assert examples
    for example in examples:
        wanted = re.findall(r"print\(.*\)  # (.*)", example)
        exec(example, {})
        assert wanted and capsys.readouterr().out.splitlines() == wanted
