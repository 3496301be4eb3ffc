"""What holds for every paper."""

import ast
from pathlib import Path

import pytest

import coneopf as co
from coneopf import papers
from coneopf.papers.paper import optimal


@pytest.mark.parametrize(
    "path", sorted(Path(papers.__file__).parent.glob("*.py")), ids=lambda path: path.name
)
def test_only_the_public_api_is_used(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("coneopf"):
            assert node.module.startswith("coneopf.papers")
        elif isinstance(node, ast.Import):
            assert not any(alias.name.startswith(("coneopf.", "coneopf_")) for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "co":
            assert node.attr in co.__all__


def test_an_unsolved_problem_is_not_compared():
    with pytest.raises(papers.NotSolvedError, match="demo: limit"):
        optimal(co.compile(co.read("demo")).solve(max_iter=1))
