"""The page in Chromium, with names that hold markup."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

import farekern
from tests.helpers.town import study, town

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH"),
]
NAMES = [
    "</script><script>alert(1)</script>",
    "<img src=x onerror=alert(2)>",
    "<!--<script>",
    'A & "B" $x$',
    "Unbroken" * 9,
    "</defs></svg>",
]
PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 800}
OPEN_ALL = "document.querySelectorAll('details').forEach(own => own.open = true)"
TABLES_OUT_OF_SIGHT = """[...document.querySelectorAll('td')]
    .filter(cell => cell.getBoundingClientRect().right > innerWidth)
    .map(cell => cell.closest('table').ariaLabel)"""


@pytest.fixture(scope="module")
def problem():
    city = replace(town(), stops=replace(town().stops, name=np.array(NAMES)))
    scenario = {key: own for key, own in study().items() if key not in ("attributes", "equity")}
    labels = {
        "agency": "<b>Buses</b>",
        "tickets": {"single": "<i>Single"},
        "zones": {"town": "<u>"},
    }
    return farekern.load(scenario | {"labels": labels}, city)


@pytest.fixture(scope="module")
def opened(problem, tmp_path_factory):
    path, complaints = tmp_path_factory.mktemp("page") / "report.html", []
    farekern.report(problem, path, proposal="by_zone")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))

        def open_page(viewport=DESKTOP, **options):
            page = browser.new_page(viewport=viewport, **options)
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda complaint: complaints.append(complaint))
            own = ("data:", path.as_uri())
            page.on("request", lambda r: r.url.startswith(own) or complaints.append(r.url))
            page.goto(path.as_uri())
            return page

        yield open_page
        browser.close()
    assert complaints == []


@pytest.mark.parametrize(("viewport", "theme"), [(DESKTOP, "light"), (PHONE, "dark")])
def test_axe_finds_no_fault_and_no_cell_is_out_of_sight(opened, viewport, theme):
    page = opened(viewport, color_scheme=theme)
    page.wait_for_selector("#chooser td")
    page.evaluate(OPEN_ALL)
    found = Axe().run(page)
    assert found.violations_count == 0, found.generate_report()
    assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
    # A wide screen lets the one table with a column for each assumption scroll.
    assert {*page.evaluate(TABLES_OUT_OF_SIGHT)} <= (
        {"Every draw"} if viewport == DESKTOP else set()
    )
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 10
    assert min(widths) > 0
    assert page.locator("tbody tr").count() == page.locator("tbody tr > th[scope=row]").count()
    paper = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert (paper == "rgb(255, 255, 255)") == (theme == "light")


def test_axe_can_find_a_fault(opened):
    page = opened()
    page.evaluate("document.images[0].removeAttribute('alt')")
    assert "image-alt" in Axe().run(page).generate_snapshot()


def test_names_stay_text(opened):
    page = opened()
    page.wait_for_selector("#chooser td")
    assert page.inner_text("h1") == "<b>Buses</b>: fare proposal"
    assert page.locator("b, i, u").count() == 0
    assert sorted(page.locator("select").first.locator("option").all_inner_texts()) == sorted(NAMES)


def test_any_two_stops_give_the_published_fares(opened, problem):
    page, table = opened(), farekern.publish(problem, proposal="by_zone")
    page.wait_for_selector("#chooser td")
    columns = ("origin_name", "destination_name", "today", "single")
    for start, end, old, new in zip(*(table[name] for name in columns), strict=True):
        page.get_by_label("From").and_(page.locator("select")).select_option(label=start)
        page.locator("select").last.select_option(label=end)
        cells = page.locator("#chooser td").all_inner_texts()
        assert cells == [f"€{old:.2f}", f"€{new:.2f}", f"+€{new - old:.2f}"]
    page.locator("select").last.select_option(label=start)
    assert page.is_visible("#no-price")


def test_without_scripts_the_rest_still_reads(opened):
    page = opened(java_script_enabled=False)
    assert page.is_hidden("#chooser")
    assert page.is_visible("table[aria-label='One trip on the busiest journeys']")
    audit = page.locator("table[aria-label='Solver status']")
    assert audit.is_hidden()
    page.click("summary:has-text('Audit')")
    assert audit.is_visible()


def test_the_board_has_about_four_pages_and_the_appendix_is_printed_too(opened):
    def pages():
        return page.pdf(format="A4", prefer_css_page_size=True).count(b"/Type /Page\n")

    page = opened()
    whole = pages()
    assert page.locator("details[open]").count() == 0
    page.evaluate("document.getElementById('appendix').remove()")
    assert 3 <= pages() <= 5 < whole - 5
