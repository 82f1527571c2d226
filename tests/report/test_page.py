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
)

from lyapbench.report.page.html import Page

# The report allows no script, so a second page frames it and writes down what it finds, folded and unfolded.
INSPECTOR = """<!DOCTYPE html><pre id="found"></pre><script>
const screens = {};
function inspect(frame) {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const top = selector => page.querySelector(selector)?.getBoundingClientRect().top;
  const folded = {tableTop: top('table'), plotTop: top('img'), foldedPlots: all('details img').length};
  all('details').forEach(part => part.open = true);
  screens[frame.name] = {
    ...folded,
    tags: [...new Set(all('*').map(element => element.localName))],
    headings: all('h2, h3, summary').map(heading => heading.textContent),
    published: all('tr.published').map(row => [...row.cells].map(cell => cell.textContent)),
    plots: all('img').map(image => image.alt.split(' ')[0]),
    plotScales: all('img').map(image => image.width / image.naturalWidth),
    pageOverflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    clipped: all('.scroll').filter(box => box.scrollWidth > box.clientWidth).length,
    deadLinks: all('a').filter(link => !page.querySelector(link.hash)).length,
    text: page.body.innerText,
  };
  found.textContent = JSON.stringify(screens);
}
</script>
<iframe name="laptop" src="report.html" width="1280" height="800" onload="inspect(this)"></iframe>
<iframe name="phone" src="report.html" width="400" height="667" onload="inspect(this)"></iframe>"""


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


def test_the_first_screen_has_a_table_and_a_plot(screens):
    found = screens["laptop"]
    assert found["tableTop"] < 400 and found["plotTop"] < 400 and found["foldedPlots"] == 0


def test_the_browser_shows_every_part(screens):
    found = screens["laptop"]
    assert {"rail: Steel rail", "Performance profiles", "Machines and versions"} <= set(found["headings"])
    kinds = {"overview", "convergence", "scaling", "memory", "maxmem", "misjudged", "profiles"}
    assert set(found["plots"]) == kinds
    assert any("669" in row for row in found["published"])
    for fact in ("Example CPU 3000", "numpy 2.3.0", "out of memory"):
        assert fact in found["text"]


@pytest.mark.parametrize("screen", ["laptop", "phone"])
def test_nothing_lies_out_of_view_and_labels_are_legible(screens, screen):
    found = screens[screen]
    assert found["clipped"] == found["pageOverflow"] == found["deadLinks"] == 0
    assert min(found["plotScales"]) > 0.8  # The smallest label, of 9 points, then has 10 pixels.


def test_a_report_of_failures_alone_gives_the_cause():
    page = Page([failed("compress", "crashed")]).html()
    assert "crashed" in page and "<img" not in page


def test_users_text_stays_text_in_the_browser(inspect):
    undrawn = [
        replace(run, history=[], residual=None, peak_vectors=None, total_vectors=None)
        for run in awkward_records()
    ]
    found = inspect(Page(undrawn).html())["phone"]
    assert "script" not in found["tags"] and found["pageOverflow"] == 0
    assert set(AWKWARD_NAMES[:5]) <= set(found["headings"])
