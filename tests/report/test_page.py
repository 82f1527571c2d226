"""The report as a browser sees it."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from report.sample_records import AWKWARD_NAMES, awkward_records, large_study

from lyapbench.report.cases import experiments_of
from lyapbench.report.page import render_page
from lyapbench.report.plots import plots_of

# The report allows no script, so a second page frames it and writes down what it finds.
INSPECTOR = """<!DOCTYPE html><pre id="found"></pre>
<iframe src="report.html" width="1200" height="800" onload="
  const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  found.textContent = JSON.stringify({
    tags: [...new Set(all('*').map(element => element.localName))],
    headings: all('h2, h3').map(heading => heading.textContent),
    published: all('tr.published').map(row => [...row.cells].map(cell => cell.textContent)),
    imageWidths: all('img').map(image => image.naturalWidth),
    clipped: all('html, .scroll').filter(box => box.scrollWidth > box.clientWidth).length,
    deadLinks: all('a').filter(link => !page.querySelector(link.hash)).length,
    text: page.body.innerText,
  })"></iframe>"""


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
    experiments = experiments_of(large_study())
    return render_page(experiments, [(owner, plot) for owner in experiments for plot in plots_of(owner)])


def test_a_large_report_is_small_and_refers_to_nothing_outside(large_page):
    assert len(large_page.encode()) < 1_000_000
    targets = re.findall(r'(?:src|href)="([^"]*)"', large_page)
    assert targets and all(target.startswith(("data:", "#")) for target in targets)


def test_the_browser_shows_every_part(inspect, large_page):
    found = inspect(large_page)
    assert {
        "rail: Steel rail",
        "Residual against matvecs and time",
        "Time against N",
        "Peak memory against the budget",
        "Sweep over maxmem",
        "Machine and versions",
    } <= set(found["headings"])
    assert len(found["imageWidths"]) == 17 and min(found["imageWidths"]) > 0
    assert any(row[0] == "5,177" and "669" in row for row in found["published"])
    assert found["clipped"] == found["deadLinks"] == 0
    for fact in ("Example CPU 3000", "8.0 GiB", "numpy 2.3.0", "solve another equation", "out of memory"):
        assert fact in found["text"]


def test_users_text_stays_text_in_the_browser(inspect):
    found = inspect(render_page(experiments_of(awkward_records()), []))
    assert "script" not in found["tags"]
    assert set(AWKWARD_NAMES[:5]) <= set(found["headings"])
