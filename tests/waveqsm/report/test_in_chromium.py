"""The pages as a browser shows them. A script added to the page reports what it finds."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from PIL import Image

from tests.waveqsm.report.subjects import brain, html_of, mapped, marked_head, orientation
from waveqsm.qc.summary import Measure, Row
from waveqsm.report.pages import overview_page
from waveqsm.report.thumbnail import thumbnail

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = """</title><i id="injected">"'&amp;{{ 7 * 7 }}</i><script>window.injected = 1</script>"""
PROBE = """
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const box = (element) => element.getBoundingClientRect().toJSON();
const slide = (slider, value) => {
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  const pane = slider.closest(".pane");
  return {picture: pane.querySelector("img").src, place: pane.querySelector("output").value};
};
addEventListener("load", () => {
  document.body.dataset.found = JSON.stringify({
    text: document.body.innerText,
    injected: Boolean(window.injected || document.getElementById("injected")),
    overflow: document.documentElement.scrollWidth - innerWidth,
    pictures: all("img").length,
    broken: all("img").filter((image) => !image.naturalWidth).length,
    shown: all("input").map((slider) => slider.checkVisibility()),
    panes: all("#map .pane").map((pane) => {
      const image = pane.querySelector("img"), slider = pane.querySelector("input");
      return {
        box: box(image),
        letters: Object.fromEntries(all("b", pane).map((b) => [b.textContent, box(b)])),
        first: image.src,
        stops: [0, slider.max, slider.defaultValue].map((value) => slide(slider, value)),
      };
    }),
  });
});
"""


@pytest.fixture(scope="module")
def show(tmp_path_factory):
    """Open a page; return what the probe found, and a screenshot."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")

    def show(html, size="1200,1400"):
        folder = tmp_path_factory.mktemp("page")
        page, screenshot = folder / "report.html", folder / "report.png"
        page.write_text(html.replace("</body>", f"<script>{PROBE}</script></body>"), "utf-8")
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
            command = [chromium, *FLAGS, f"--user-data-dir={profile}", f"--window-size={size}"]
            command += ["--no-sandbox"] if os.geteuid() == 0 else []
            command += ["--hide-scrollbars", "--dump-dom", f"--screenshot={screenshot}"]
            done = subprocess.run([*command, page.as_uri()], capture_output=True, timeout=180)
        found = done.stdout.decode().partition('<body data-found="')[2].partition('"')[0]
        assert found, done.stderr.decode()
        return json.loads(unescape(found)), np.asarray(Image.open(screenshot).convert("RGB"))

    return show


@pytest.fixture(scope="module")
def html():
    """A marked head, stored sagittally and backwards, with markup wherever a user's text goes."""
    head, affine = marked_head("PIL")
    mask = brain(head.shape, affine)
    result = replace(mapped(), chi_ppm=head - 0.3, mask=mask, affine=affine, warnings=(MARKUP,))
    scan = replace(orientation(1, head, affine), description=MARKUP + 80 * "x")
    return html_of([scan], result, label=MARKUP)


@pytest.fixture(scope="module")
def wide(show, html):
    return show(html)


def centre(box):
    return np.array([box["y"] + box["height"] / 2, box["x"] + box["width"] / 2])


def test_the_mark_appears_by_the_right_letters_on_screen(wide):
    found, screenshot = wide
    for pane, letters in zip(found["panes"], ("RA", "RS", "AS"), strict=True):
        top, bottom, left, right = (
            round(pane["box"][s]) for s in ("top", "bottom", "left", "right")
        )
        white = (screenshot[top:bottom, left:right] == 255).all(axis=-1)
        mark = np.argwhere(white).mean(axis=0) + np.array([top, left])
        distance = {name: np.linalg.norm(centre(b) - mark) for name, b in pane["letters"].items()}
        for letter in letters:
            assert distance[letter] < 0.8 * distance["LPI"["RAS".index(letter)]]


def test_all_planes_share_one_scale_in_mm(wide):
    axial, coronal, sagittal = (pane["box"] for pane in wide[0]["panes"])
    assert axial["width"] == pytest.approx(coronal["width"], abs=1)
    assert axial["height"] == pytest.approx(sagittal["width"], abs=1)
    assert coronal["height"] == pytest.approx(sagittal["height"], abs=1)


def test_sliders_change_the_slice_and_its_label(wide):
    assert set(wide[0]["shown"]) == {True}
    for pane, ends in zip(wide[0]["panes"], ("IS", "PA", "LR"), strict=True):
        low, high, back = pane["stops"]
        assert low["place"][0] + high["place"][0] == ends
        assert back["picture"] == pane["first"]
        assert pane["first"] not in (low["picture"], high["picture"])


def test_markup_in_a_name_stays_text(wide):
    assert not wide[0]["injected"]
    assert wide[0]["text"].count(MARKUP) == 4


def test_without_its_script_a_narrow_page_shows_central_slices(show, html):
    found, _ = show(html[: html.rindex("<script>")] + "</body></html>", size="500,900")
    assert (found["broken"], found["overflow"]) == (0, 0)
    assert set(found["shown"]) == {False}
    assert all(pane["box"]["width"] > 300 for pane in found["panes"])


def test_markup_in_a_failure_stays_text(show):
    rows = [Row(stem=MARKUP, verdict="check", reasons=(MARKUP,))]
    found, _ = show(overview_page(rows, {MARKUP: MARKUP}, [(MARKUP, MARKUP)]), size="500,600")
    assert not found["injected"]
    assert found["text"].count(MARKUP) == 4


@pytest.mark.parametrize("size", ["1200,1400", "500,900"])
def test_a_study_shows_the_worst_first_and_who_stands_out(show, size):
    verdicts = {3: "check", 20: "fail", 25: "error"}
    picture = thumbnail(mapped())
    rows = [
        Row(
            stem=f"sub-{n:02}",
            verdict=verdicts.get(n, "pass"),
            reasons=("A reason. " * 30,) * (n in verdicts),
            measures={"size": Measure(title="Size", value=ml, written=f"{ml} mL")},
            has_map=n != 25,
            thumbnail=picture * (n != 25),
        )
        for n, ml in enumerate([*range(1200, 1490, 10), 1999], 1)
    ]
    found, _ = show(overview_page(rows, {row.stem: "a.html" for row in rows}, []), size=size)
    shown = [int(n) for n in re.findall(r"sub-(\d+)", found["text"])]
    assert shown == [25, 20, 3, *(n for n in range(1, 31) if n not in verdicts), 30]
    assert re.search(r"sub-30\s+Size\s+1999 mL\s+1340 mL", found["text"])
    assert (found["pictures"], found["broken"]) == (29, 0)
    assert found["overflow"] <= 0
