"""The Python examples of the README and the page on reproduced studies run as printed."""

import re
from pathlib import Path

import pytest


@pytest.mark.parametrize("page", ["README.md", "docs/reproduced.md"])
def test_the_example_ends_in_an_optimal_solution(page):
    text = (Path(__file__).parents[2] / page).read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert names["sol"].status == "optimal"
