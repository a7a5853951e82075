"""The page, in a real browser."""

import runpy
from pathlib import Path

import pytest

from selfcal_benchmarks.report.output import document

DATA = Path(__file__).parents[2] / "data"
made_up = runpy.run_path(str(DATA / "made_up.py"))
PHONE = 340
NAMES = ["</script><img src=x onerror=alert(1)>", "__proto__", "long" * 30, "<!--{{ 1 }}", "fixed", "spsa"]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Every kind of chart, with awkward names, an agent that diverges and a run that failed."""
    runs = []
    for name, regret in zip(NAMES, [0.1, 0.2, 0.3, 0.4, 1, 50], strict=True):
        own = made_up["grid"](name, lambda d, drift, seed, regret=regret: regret * (1 + seed / d))
        rates = {f"logical_{key}": regret / 100 for key in ("calibrated", "fixed", "oracle")}
        runs += made_up["changed"](own, task={"logical": 1000}, scores=rates)
    runs = [
        made_up["changed"]([run], curve={"rate": [0.05, run.task.args["distance"] / 100]})[0] for run in runs
    ]
    runs += made_up["records"]("spsa", [None], "<b>" + "task" * 30)
    return document.write(document.sections(runs), runs, tmp_path_factory.mktemp("page"), pdf=False)[0]


def test_on_a_phone_it_fits_asks_for_nothing_and_shows_names_as_text(browser, page):
    browser.open(page, PHONE)
    browser.run("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert browser.faults() == {}
    names = sorted([*(name + "†" for name in NAMES[:4]), "fixed", "spsa"])
    for where in (".ranking tbody td:nth-child(2)", ".agents label"):
        shown = browser.run(f"[...document.querySelectorAll('{where}')].map(node => node.textContent.trim())")
        assert sorted(shown) == names
    drawn = browser.run("[...document.querySelectorAll('.headline text')].map(node => node.textContent)")
    assert any(text.startswith("</script><img src=x") for text in drawn)
    assert browser.run("document.querySelectorAll('img, b').length") == 0
    assert not browser.run(
        "[...document.querySelectorAll('svg')].some(svg => /\\b(nan|inf)\\b/.test(svg.innerHTML))"
    )


def test_a_tasks_curves_appear_on_demand(browser, page):
    def shown():
        """The task, the number of bands, and the width of each visible figure of curves."""
        return browser.run("""[...document.querySelectorAll('.curves svg')].filter(svg => svg.clientWidth)
            .map(svg => [svg.ariaLabel, svg.querySelectorAll('.band:not(.dim)').length, svg.clientWidth])""")

    browser.open(page, PHONE)
    for task in ("d=3 step", "d=5 walk"):
        browser.run(f"""{{ const select = document.querySelector('select'); select.value = '{task}';
            select.dispatchEvent(new Event('change', {{ bubbles: true }})) }}""")
        ((title, chosen, width),) = shown()
        assert (title, chosen) == (task, 5) and width > 0.85 * PHONE
    browser.run("document.querySelector('.agents input:checked').click()")
    assert shown()[0][1] == 4 and browser.faults() == {}


def test_no_two_figures_share_an_id(browser, page):
    browser.open(page, PHONE)
    ids = browser.run("[...document.querySelectorAll('[id]')].map(node => node.id)")
    assert len(ids) == len(set(ids)) > 20


def test_the_browser_sees_each_kind_of_fault(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="absent.png"><p style="width:900px">x<script>x.y</script>')
    browser.open(tmp_path / "bad.html", PHONE)
    assert browser.faults().keys() >= {"requests", "script errors", "overflow"}
