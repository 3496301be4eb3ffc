"""Every Python example in the manual runs, and the column tables are complete."""

import re
from pathlib import Path

import pytest

from coneopf.compiler.device import DEVICES
from coneopf.network.schema import SCHEMAS

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def _own_registry():
    """Forget the devices that an example registers."""
    saved = [(registry, dict(registry)) for registry in (DEVICES, SCHEMAS)]
    yield
    for registry, content in saved:
        registry.clear()
        registry.update(content)


@pytest.mark.usefixtures("_own_registry")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for example in EXAMPLE.finditer(text):
        same_line_numbers = "\n" * text.count("\n", 0, example.start(1))
        exec(compile(same_line_numbers + example[1], page, "exec"), namespace)


@pytest.mark.parametrize("table", SCHEMAS)
def test_every_column_is_documented(table):
    manual = "\n".join(page.read_text("utf-8") for page in PAGES)
    section = manual.partition(f"### `{table}`")[2].partition("\n#")[0]
    assert [name for name in SCHEMAS[table].by_name if f"`{name}`" not in section] == []
