"""Reports as Chromium shows them. With REQUIRE_BROWSER set, a missing browser is a failure."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest

import coneopf as co
from coneopf import report
from coneopf.study_file.definition import Study
from coneopf.study_file.keys import EXAMPLE_NAMES
from coneopf.study_file.running import run_study
from coneopf.study_file.shipped import EXAMPLES

MARKUP = '</p><img src=x>"&amp;'
TIPS = ".map-sheet p:visible"


@pytest.fixture(scope="module")
def browser():
    missing = pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (path := next(found, None)):
        missing("there is no Chromium or Chrome on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing('Playwright is not installed: pip install ".[dev]"')
    with sync_playwright() as playwright:
        # Chromium's sandbox does not start as root. Playwright passes --no-sandbox by default.
        chromium = playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_context(offline=True).new_page()


@contextmanager
def opened(tab, path):
    """Until it is left, the page must ask for nothing and log no error."""
    requests, errors = [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "console": lambda message: errors.append(message.text),
        "pageerror": lambda error: errors.append(error.message),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    try:
        tab.set_viewport_size({"width": 1100, "height": 900})
        tab.goto(path.as_uri())
        yield tab
    finally:
        for event, listener in listeners.items():
            tab.remove_listener(event, listener)
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert errors == []


def pointed_at(page, name):
    """The lines that show when the pointer is on the element whose figures begin with `name`."""
    centre = page.evaluate(
        """name => {
            const tips = [...document.querySelectorAll(".map-sheet p")];
            const tip = tips.find(tip => tip.textContent.split("\\n")[0] === name);
            tip.previousElementSibling.scrollIntoView({block: "center", inline: "center"});
            const box = tip.previousElementSibling.getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2];
        }""",
        name,
    )
    page.mouse.move(*centre)
    tip, window = page.locator(TIPS), page.viewport_size
    box = tip.bounding_box()
    assert 0 <= box["x"] <= window["width"] - box["width"]
    assert 0 <= box["y"] <= window["height"] - box["height"]
    return tip.inner_text().split("\n")


def assert_whole(page):
    """No image is broken, and nothing sticks out sideways, on a desk or a phone."""
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert page.evaluate("[...document.images].filter(i => !i.naturalWidth).map(i => i.alt)") == []
    for width in (400, 1100):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("kind", EXAMPLE_NAMES)
def test_each_kind_of_study(tab, kind, tmp_path):
    result = run_study(Study(EXAMPLES / kind / "study.toml"), tmp_path).result
    with opened(tab, tmp_path / "report.html") as page:
        assert not re.search(r"\w row \d", page.locator("body").inner_text())
        assert_whole(page)
        if "bus.lmp" in result or "branch.loading" in result:
            assert page.locator(TIPS).count() == 0
            assert pointed_at(page, "Harbour")[0] == "Harbour"
            assert pointed_at(page, "Line Moor-Coast")[0] == "Line Moor-Coast"
        else:
            assert page.locator(".map").count() == 0


def test_names_with_markup_stay_text(tab, tmp_path):
    net = co.read("demo")
    names = {
        f"{table}.name": [f"{MARKUP} {table} {row}" for row in range(len(getattr(net, table)))]
        for table in ("bus", "branch", "gen", "dc_bus")
    }
    report.write_report(co.compile(net.set(names)).solve(), tmp_path / "r.html", title=MARKUP)
    with opened(tab, tmp_path / "r.html") as page:
        assert_whole(page)
        assert page.title() == page.locator("h1").inner_text() == MARKUP
        assert page.locator("script, img[src=x]").count() == 0
        assert page.locator(".map-sheet span").first.inner_text().startswith(MARKUP[:15])
        for name in (f"{MARKUP} bus 3", f"{MARKUP} branch 8", f"{MARKUP} dc_bus 0"):
            assert pointed_at(page, name)[0] == name


def test_zoom_magnifies_the_middle_and_pointing_still_works(tab, tmp_path):
    sol = co.compile(co.read("case118"), "dc").solve()
    report.write_report(sol, tmp_path / "r.html")
    with opened(tab, tmp_path / "r.html") as page:
        sheet, names = page.locator(".map-sheet"), page.locator(".map-sheet span:visible")
        width, named = sheet.bounding_box()["width"], names.count()
        page.get_by_label("3\N{MULTIPLICATION SIGN}").check()
        assert sheet.bounding_box()["width"] == pytest.approx(3 * width, abs=1)
        assert page.locator(".map-view").evaluate("v => v.scrollLeft") == pytest.approx(
            width, abs=9
        )
        assert names.count() > named
        page.evaluate("Promise.all(document.getAnimations().map(a => a.finished))")
        name = str(sol.network.bus.name[9])
        assert pointed_at(page, name) == [name, f"Price {sol.bus.lmp[9]:.2f} $/MWh"]
        assert_whole(page)
