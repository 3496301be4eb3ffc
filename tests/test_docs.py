"""Every example in the manual runs, and the column tables are complete."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from coneopf.cli import main
from coneopf.network.schema import SCHEMAS
from coneopf.study_file.shipped import copy_example

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.usefixtures("_own_registries")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for example in EXAMPLE.finditer(text):
        if example[1].startswith(("import torch", "import jax")):
            continue  # tests/embedding/test_frameworks.py runs these, where they are installed
        same_line_numbers = "\n" * text.count("\n", 0, example.start(1))
        exec(compile(same_line_numbers + example[1], page, "exec"), namespace)
    shown = re.findall(r"\]\(pictures/([\w.-]+)\)", text)
    assert [name for name in shown if not (tmp_path / name).exists()] == []


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [block for page in PAGES for block in pattern.findall(page.read_text("utf-8"))]


def commands(block):
    """Those of coneopf, without the redirection of their output. `--large` takes minutes."""
    parts = re.split(r"\n|&&", block.replace("\\\n", ""))
    words = (shlex.split(part.partition(">")[0], comments=True) for part in parts)
    return [c[1:] for c in words if c[:1] == ["coneopf"] and "--large" not in c]


@pytest.mark.parametrize(
    "block", [*filter(None, map(commands, blocks("sh")))], ids=lambda block: " ".join(block[0])
)
def test_commands_run(block, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [main(command) for command in block] == [0] * len(block)


@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: tomllib.loads(text)["kind"])
def test_study_files_run(text, tmp_path):
    planning = tomllib.loads(text)["kind"] in ("commitment", "rolling", "adequacy")
    copy_example("commitment" if planning else "monte-carlo", tmp_path)
    for table in blocks("csv"):
        (tmp_path / f"{'by_period' if ',period,' in table else 'scenarios'}.csv").write_text(table)
    (tmp_path / "study.toml").write_text(text)
    assert main(["run", str(tmp_path / "study.toml")]) == 0


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8").casefold(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.is_file(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize("table", SCHEMAS)
def test_every_column_is_documented(table):
    manual = "\n".join(page.read_text("utf-8") for page in PAGES)
    section = manual.partition(f"### `{table}`")[2].partition("\n#")[0]
    models = (ROOT / "docs" / "models.md").read_text("utf-8")
    conventions = models.partition("## Conventions")[2].partition("\n#")[0]
    homes = dict.fromkeys(("name", "outage_rate"), conventions)  # most tables share these
    columns = SCHEMAS[table].by_name
    assert [name for name in columns if f"`{name}`" not in homes.get(name, section)] == []
