"""The README alone gets a user to each of the three uses."""

import re
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text("utf-8")
USES = dict(re.findall(r"^### ([^\n]+)\n\n```python\n(.*?)^```", README, re.M | re.S))


@pytest.mark.parametrize(
    ("use", "result"),
    [
        ("Thousands of solves", "runs"),
        ("Inside a larger optimiser", "answer"),
        ("Comparing solvers", "sol"),
    ],
)
def test_each_use_stands_alone_in_under_15_lines(use, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(USES[use], names := {})
    assert len(USES[use].splitlines()) < 15
    assert np.mean(names[result].status == "optimal") > 0.99
