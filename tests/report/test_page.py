"""The report as a browser sees it."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from report.sample_records import (
    AWKWARD_NAMES,
    awkward_records,
    failed,
    large_study,
    misjudged_sweep,
    ten_variants,
    tol_sweep,
)

from lyapbench.report.page.html import Page

# The report allows no script, so a second page frames it and writes down what it finds, folded and unfolded.
INSPECTOR = """<!DOCTYPE html><pre id="found"></pre><script>
const screens = {};
function inspect(frame) {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const bottom = selector => Math.max(...all(selector).map(part => part.getBoundingClientRect().bottom));
  const folded = {
    answersEnd: bottom('#overview table'), plotEnd: bottom('#overview img'), end: bottom('main'),
  };
  all('details').forEach(part => part.open = true);
  screens[frame.name] = {
    ...folded,
    tags: [...new Set(all('*').map(element => element.localName))],
    headings: all('h2, h3, summary').map(heading => heading.textContent),
    answers: all('#overview tbody tr').map(row => [...row.cells].map(cell => cell.innerText.split('\\n'))),
    published: all('tr.published').map(row => [...row.cells].map(cell => cell.textContent)),
    imageWidths: all('img').map(image => image.naturalWidth),
    pageOverflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    clipped: all('.scroll').filter(box => box.scrollWidth > box.clientWidth).length,
    deadLinks: all('a').filter(link => !page.querySelector(link.hash)).length,
    text: page.body.innerText,
  };
  found.textContent = JSON.stringify(screens);
}
</script>
<iframe name="laptop" src="report.html" width="1280" height="800" onload="inspect(this)"></iframe>
<iframe name="phone" src="report.html" width="375" height="667" onload="inspect(this)"></iframe>"""


@pytest.fixture(scope="module")
def inspect(require, tmp_path_factory):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    require(chromium, "Chromium is not installed")

    def run(page):
        folder = tmp_path_factory.mktemp("browser")
        (folder / "report.html").write_text(page, "utf-8")
        (folder / "inspector.html").write_text(INSPECTOR)
        command = [
            *(chromium, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
            *("--disable-background-networking", "--disable-component-update"),
            *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
            *(f"--user-data-dir={folder / 'profile'}", "--allow-file-access-from-files", "--dump-dom"),
            (folder / "inspector.html").as_uri(),
        ]
        dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
        return json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', dom, re.DOTALL)[1]))

    return run


@pytest.fixture(scope="module")
def large_page():
    later = {"created": "2026-02-01"}
    return Page([*large_study(), *misjudged_sweep(), *ten_variants(1440000, scale=3, **later)]).html()


@pytest.fixture(scope="module")
def screens(inspect, large_page):
    return inspect(large_page)


def test_a_large_report_is_small_and_refers_to_nothing_outside(large_page):
    assert len(large_page.encode()) < 1_000_000
    targets = re.findall(r'(?:src|href)="([^"]*)"', large_page)
    assert targets and all(target.startswith(("data:", "#")) for target in targets)


def test_the_first_screen_says_who_is_fastest_and_smallest(screens):
    found = screens["laptop"]
    assert 0 < found["answersEnd"] <= 800 and 0 < found["plotEnd"] <= 800 and found["end"] < 4000
    assert [row[0][0] for row in found["answers"]] == ["laplace4d", "rail", "thermal"]
    problem, fastest, smallest = found["answers"][0]
    assert problem[1].startswith("N 1,440,000, tol 1e-6")
    assert fastest == ["auto (adi/multigrid)", "3.00 s, rational-krylov/direct takes 1.70 times as long"]
    assert smallest == ["compress", "61 vectors, 703 MB"]
    assert found["answers"][1][1] == ["adaptive", "11.2 s, the only one that met tol"]


def test_the_browser_shows_every_part(screens):
    found = screens["laptop"]
    assert {
        "Contents",
        "rail: Steel rail",
        "Who wins where",
        "Residual against matvecs and time",
        "Time against N",
        "Peak memory against the budget",
        "Sweep over maxmem",
        "True residual against the error in λmin",
        "Machine and versions",
    } <= set(found["headings"])
    assert len(found["imageWidths"]) == 19 and min(found["imageWidths"]) > 0
    assert any("669" in row for row in found["published"])
    assert found["clipped"] == found["pageOverflow"] == found["deadLinks"] == 0
    for fact in ("Example CPU 3000", "8.0 GiB", "numpy 2.3.0", "solve another equation", "out of memory"):
        assert fact in found["text"]


def test_a_phone_shows_the_answers_without_scrolling_sideways(screens):
    assert screens["phone"]["pageOverflow"] == 0 and 0 < screens["phone"]["answersEnd"] <= 667


def test_a_report_of_failures_alone_names_no_winner():
    page = Page([failed("compress", "crashed")]).html()
    assert "no solver met tol" in page and "crashed" in page and "<img" not in page


def test_several_tols_are_compared_at_equal_error_on_the_first_screen():
    overview, _, details = Page(tol_sweep()).html().partition("<nav>")
    assert (
        "error 1e-3" in overview and "0.500 s, cholmod-adi takes 3.00 times as long, error 6.0e-4" in overview
    )
    assert "<details open><summary>Error against time and memory" in details and "At equal error" in details


def test_users_text_stays_text_in_the_browser(inspect):
    undrawn = [
        replace(run, history=[], residual=None, peak_vectors=None, total_vectors=None)
        for run in awkward_records()
    ]
    found = inspect(Page(undrawn).html())["phone"]
    assert "script" not in found["tags"] and found["pageOverflow"] == 0
    assert set(AWKWARD_NAMES[:5]) <= set(found["headings"])
