"""The report, as a file and in a real browser."""

import subprocess
import sys
from dataclasses import replace

import pytest
import xarray as xr
from builders import case_of, lake, plant, simple_unit
from views.browser import PROGRAM, Browser

import cascade_sim as cs
from cascade_sim.planning.replanning.outcome import Change, Replan
from cascade_sim.views.notebook import as_html
from cascade_sim.views.page import save_report

LAKE = '<img src="x" onerror="document.title=1"> & {{7*7}} $a$'
UNIT = "</td><script>document.title=1</script>"
TIME = {"start": "2026-07-01 00:00", "duration": "4h", "timezone": "Europe/Oslo"}


@pytest.fixture(scope="module")
def fixed():
    """The lake is full after two hours, and then spills 0.72 Mm3, unless its unit runs."""
    case = case_of(
        {LAKE: lake(9.28)},
        name="</title><b>River",
        notes=["<i>A note"],
        time=TIME,
        plants={"P": plant(LAKE, units={UNIT: simple_unit()})},
        inflow={LAKE: 100},
        market={"price": 50},
    )
    before, after = cs.check(case), cs.check(case.replaced(schedule={"power": {UNIT: [0, 0, 100, 100]}}))
    spill = before.findings[0]
    message = f"{UNIT}: start 02:00 to 04:00, 100 MW (+0.720 Mm3, +200 MWh)"
    change = Change(UNIT, spill.start, spill.end, 0, 100, "MW", 0.72, 200, 10000, message)
    return Replan(after.result, after, before, [change], 0.72)


@pytest.fixture(scope="module")
def page(fixed, tmp_path_factory):
    save_report(fixed, path := tmp_path_factory.mktemp("report") / "report.html")
    return path


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if PROGRAM is None or sys.platform == "win32":
        pytest.skip("there is no Chromium to open the page in")
    opened = Browser(tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


def each(browser, selector, expression="e.innerText"):
    return browser.value(f"[...document.querySelectorAll('{selector}')].map(e => {expression})")


def test_the_page_tells_the_verdict_first_and_then_the_rest_in_local_time(browser, page):
    browser.open(page, 1000)
    assert browser.value("document.body.innerText").startswith("The plan holds after 1 change")
    assert each(browser, "h2")[:5] == [
        "Findings before the changes",
        "Changes",
        "Net output",
        "Before and after",
        "Warnings",
    ]
    assert each(browser, "#found td") == ["spill", f"{LAKE} spills 0.72 Mm3 from 2026-07-01 02:00 to 04:00"]
    assert each(browser, "#changes td") == [
        f"{UNIT}: start 02:00 to 04:00, 100 MW",
        "+0.720",
        "+200.0",
        "+10,000",
    ]
    assert each(browser, "#totals tbody tr", "[...e.cells].map(cell => cell.innerText)") == [
        ["Energy, MWh", "0.0", "200.0", "+200.0"],
        ["Spill, Mm3", "0.720", "0.000", "-0.720"],
        ["Value"],
        ["Energy", "0", "10,000", "+10,000"],
        ["Total", "0", "10,000", "+10,000"],
    ]
    assert "no water values" in each(browser, "#totals")[0]
    assert each(browser, "#warnings li") == ["<i>A note"]


def test_the_page_asks_for_nothing_and_names_stay_text(browser, page):
    browser.open(page, 1000)
    asked = [event["request"]["url"] for event in browser.heard("Network.requestWillBeSent")]
    assert [url for url in asked if not url.startswith("data:")] == [page.as_uri()]
    assert browser.heard("Log.entryAdded") == []
    assert each(browser, "script, b, i, [onerror]") == []
    assert browser.value("document.title").startswith("</title><b>River")
    assert each(browser, "img", "e.naturalWidth > 0") == [True] * 6


@pytest.mark.parametrize("width", [340, 1000])
def test_nothing_sticks_out_of_the_screen_or_shrinks_beyond_reading(browser, page, width):
    browser.open(page, width)
    assert browser.value("document.documentElement.scrollWidth") <= width
    assert min(each(browser, "img", "e.clientWidth / e.getAttribute('width')")) > 0.65


def test_folded_findings_are_counted_and_printed(browser, tmp_path):
    report = cs.check(case_of({"A": lake(10)}, hours=30, inflow={"A": [100, 0] * 15}))
    save_report(report, tmp_path / "many.html")
    for media, shown in (("screen", 12), ("print", 15)):
        browser.open(tmp_path / "many.html", 700, media)
        assert sum(each(browser, "#findings tbody tr", "e.checkVisibility()")) == shown
    assert each(browser, "summary") == ["3 more: spill (3)"]


def test_drift_alone_is_not_red(browser, tmp_path):
    colours = []
    for inflow in (10, 1000):  # The second spills too.
        report = cs.check(case_of({"A": lake(5)}, inflow={"A": inflow}, schedule={"volume": {"A": 5}}))
        save_report(report, tmp_path / "drift.html")
        browser.open(tmp_path / "drift.html", 1000)
        colours.append(each(browser, "header", "getComputedStyle(e).borderLeftColor")[0])
        assert each(browser, ".kind.drift", "getComputedStyle(e).color") == ["rgb(122, 75, 0)"]
    assert colours == ["rgb(230, 159, 0)", "rgb(198, 40, 40)"]


def test_the_page_of_a_trip_fits_a_phone_and_marks_changes_without_colour(browser, tmp_path):
    save_report(
        cs.replan(cs.what_if(cs.example("intraday"), "P4 out for 2h", now="09:45")), tmp_path / "t.html"
    )
    browser.open(tmp_path / "t.html", 340)
    assert browser.value("document.documentElement.scrollWidth") <= 340
    assert max(each(browser, ".totals .number", "e.getBoundingClientRect().right")) <= 340
    assert each(browser, "#totals thead th") == ["As sold", "Before", "After", "Against sold"]
    assert each(browser, "#commitments img", "e.alt") == [
        "Net output against the position",
        "aFRR, machine by machine",
        "Flows against their licences",
    ]
    assert each(browser, "#schedule details", "e.open") == [True, False]
    marks = each(
        browser, "td.changed", "`${getComputedStyle(e).fontWeight} ${e.textContent.includes('was')}`"
    )
    assert set(marks) == {"700 true"}


def test_an_ensemble_is_reported_with_whatever_it_kept(fixed, tmp_path):
    report = fixed.before
    members = xr.concat([report.result, fixed.report.result], "member", data_vars="all")
    findings = [replace(report.findings[0], probability=0.5)]
    save_report(replace(report, result=members[["spill"]], findings=findings), tmp_path / "risk.html")
    text = (tmp_path / "risk.html").read_text(encoding="utf-8")
    assert ">50%<" in text
    assert "means over 2 members" in text
    assert text.count("<img alt=") == 2  # the spill and the diagram


def test_a_notebook_shows_the_changes_too(fixed):
    html = as_html(fixed)
    assert "<script>" not in html
    assert all(
        text in html for text in (fixed.verdict, "Before the changes: 1 finding", ">+0.720<", ">-0.720<")
    )


def test_a_failure_leaves_the_old_page(fixed, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "report.html").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(cs.InputError, match="No space left"):
        save_report(cs.check(case_of({"A": lake(5)})), path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("report.html", "old")]
    with pytest.raises(cs.InputError, match="what check, replan or optimise returns, found Dataset"):
        save_report(fixed.schedule, path)


def test_the_report_does_not_go_through_pyplot(tmp_path):
    code = (
        "import sys, cascade_sim as cs; from cascade_sim.views.page import save_report;"
        "save_report(cs.check(cs.example('flood')), 'flood.html');"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
    assert "R6 spills" in (tmp_path / "flood.html").read_text(encoding="utf-8")


def test_a_display_keeps_its_alignment_under_jupyters_style(browser, fixed, tmp_path):
    style = "<style>:not(.markdown).output td { text-align: right; }</style>"
    (path := tmp_path / "cell.html").write_text(f'{style}<div class="output">{as_html(fixed)}</div>', "utf-8")
    browser.open(path, 1000)
    assert each(browser, ".changes td", "getComputedStyle(e).textAlign") == ["left", *["right"] * 3]
