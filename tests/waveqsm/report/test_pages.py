from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from inversion.methods import METHODS
from tests.waveqsm.report.reading import Page, pixels
from tests.waveqsm.report.subjects import (
    AFFINE,
    brain,
    diagnostics,
    html_of,
    mapped,
    marked_head,
    orientation,
)
from waveqsm.model.results import ImageResult, OrientationResult
from waveqsm.model.volume import Image, Pose, Sign
from waveqsm.protocol import Protocol
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.qc.summary import Row
from waveqsm.report import methods
from waveqsm.report.alignment import alignment_browser, landmark
from waveqsm.report.browsers import Slicer
from waveqsm.report.charts import HEIGHT, WIDTH, line_chart, round_ticks
from waveqsm.report.pages import overview_page
from waveqsm.report.pictures import outlined
from waveqsm.report.views import whole


def page_of(orientations, result=None, protocol=None):
    return Page(html_of(orientations, result, protocol))


def images_only(echoes, wave_fits=()):
    image = Image(np.asarray(echoes, np.complex64), AFFINE, (), 3.0)
    return OrientationResult(
        1, "scan.dat", ImageResult(image, diagnostics(wave_fits), ()), None, None
    )


@pytest.fixture(scope="module")
def page():
    return page_of([orientation(1), orientation(2)], mapped((0, 12)))


def test_a_sound_result_says_so_before_any_figure(page):
    assert page.text.index("No check found a fault in this map") < page.text.index("Susceptibility")


def test_a_page_needs_no_other_file(page):
    assert all(image["src"].startswith("data:image/") for image in page.find("img"))
    assert not page.find("link")
    assert page.find("script") == [{}]


def test_grey_levels_follow_the_ppm_scale():
    chi_ppm = np.where(brain(), np.float32(0.075), np.float32(0))
    chi_ppm[:, :22] *= -1  # the back of the head
    page = page_of([orientation()], replace(mapped(), chi_ppm=chi_ppm))
    axial = page.picture("Susceptibility map, axial")
    assert "\N{MINUS SIGN}0.15 0 +0.15 ppm" in page.text
    assert (axial[10, 18], axial[-10, 18], axial[0, 0]) == (191, 64, 0)


def test_every_warning_is_shown_once_and_spoils_the_headline():
    def warned(run):
        plain = orientation(run)
        found = replace(plain.imaged.diagnostics, warnings=("Coils.", "Both."))
        imaged = replace(plain.imaged, diagnostics=found, warnings=(f"Reader {run}.", "Both."))
        return replace(plain, imaged=imaged, field=replace(plain.field, warnings=("Field.",)))

    text = page_of([warned(1), warned(2)], replace(mapped((0, 12)), warnings=("Map.",))).text
    assert "Look before you use this map 6 warnings" in text
    for warning in "Run 1, 2: Coils.", "Both.", "Run 1: Reader 1.", "Reader 2.", "Field.", "Map.":
        assert text.count(warning) == 1


def test_an_unsettled_sign_asks_for_a_look():
    text = page_of([orientation()], replace(mapped(), sign_warning="It may be negated.")).text
    assert text.index("Look before you use this map") < text.index("It may be negated.")


def test_clear_evidence_of_the_other_sign_condemns_the_map():
    plain = orientation()
    negated = replace(plain, field=replace(plain.field, sign=Sign(-0.8)))
    assert "Do not trust this map Outside the limits: sign." in page_of([negated], mapped()).text


def test_notes_are_shown_as_text_and_leave_the_headline_alone():
    plain = orientation()
    noted = replace(plain, imaged=replace(plain.imaged, notes=("<i>Scaled.</i>",)))
    text = page_of([noted], replace(mapped(), notes=("Negated.",))).text
    assert "No check found a fault in this map" in text
    assert "note Negated. note <i>Scaled.</i>" in text


def test_an_orientation_that_counted_less_is_told():
    weighed = replace(mapped((0, 12)), orientation_weights=(1.0, 0.25))
    text = page_of([orientation(1), orientation(2)], weighed).text
    assert "their weights are 1.00, 0.25." in text
    assert "12.0° 0.25" in text
    assert "were given less weight" in text


def test_a_failed_check_names_its_run_value_and_limit():
    astray = replace(orientation(2), pose=Pose(np.eye(4), 0.41))
    text = page_of([orientation(1), astray], mapped((0, 12))).text
    assert "Do not trust this map Outside the limits: registration." in text
    assert "run 2: 0.41 ≥ 0." in text


@pytest.mark.parametrize("shape", [(1, 40, 30, 1), (3, 40, 30, 4), (1, 1, 1, 1)])
@pytest.mark.parametrize("value", [1, 0, np.nan, np.inf, 1e-30, 1e30])
def test_slices_without_echo_times_get_a_page_whatever_they_hold(shape, value):
    page = page_of([images_only(np.full(shape, value))])
    assert "these images" in page.text
    assert "not in the file" in page.text
    assert page.picture(
        "Magnitude, all echoes, axial" if shape[0] > 1 else "Magnitude, axial"
    ).shape == (shape[2], shape[1])


def test_images_from_one_coil_are_not_said_to_pass():
    scan = images_only(np.ones((1, 9, 9, 1)))
    single = replace(
        scan.imaged.diagnostics, coil_preview=np.ones((1, 9, 9), np.complex64), unexplained=None
    )
    text = page_of([replace(scan, imaged=replace(scan.imaged, diagnostics=single))]).text
    assert "No check applies to these images" in text
    assert "ESPIRiT" not in text


def test_methods_cite_what_ran_and_nothing_else(page):
    for name in "Wave-CAIPI", "AutoPSF", "ESPIRiT", "V-SHARP", "SimpleITK", "NDI":
        assert name in page.text.partition("Data were processed")[2]
    cartesian = page_of([images_only(np.ones((1, 9, 9, 1)))])
    assert [a["href"] for a in cartesian.find("a") if "doi" in a["href"]] == [
        "https://doi.org/10.1002/mrm.24751"
    ]


def test_methods_follow_the_protocol():
    protocol = Protocol.model_validate(
        {"phase": {"unwrapping": "laplacian", "background": "pdf"}, "inversion": {"method": "tkd"}}
    )
    text = page_of([orientation()], replace(mapped(), costs=()), protocol).text
    assert all(name in text for name in ("Schofield", "dipole fields", "Shmueli"))
    assert not any(name in text for name in ("V-SHARP", "NDI", "SimpleITK", "Convergence"))


def test_every_method_has_words_and_references():
    choices = PhaseSettings.model_fields
    assert set(methods.INVERSION) == {n for n, m in METHODS.items() if not m.takes_wrapped_phase}
    assert set(methods.UNWRAPPING) == set(get_args(choices["unwrapping"].annotation))
    assert set(methods.BACKGROUND) == set(get_args(choices["background"].annotation))
    words = " ".join((methods.INVERSION | methods.UNWRAPPING | methods.BACKGROUND).values())
    assert all(doi.startswith("10.") for _, doi in methods.with_citations(words).references)


def test_an_outline_runs_along_the_inside_of_its_mask():
    mask = np.zeros((200, 200), bool)
    mask[50:60, 70:90] = True
    edge = mask.copy()
    edge[51:59, 71:89] = False
    picture = outlined(np.zeros(mask.shape, np.uint8), (mask, (255, 0, 0)))
    np.testing.assert_array_equal(picture[..., 0] == 255, edge)


def test_the_overlay_is_grey_only_under_the_true_pose():
    magnitude, affine = marked_head("RAS")
    motion = np.eye(4)
    motion[:3, :3], motion[:3, 3] = Rotation.from_rotvec([0.2, 0.1, 0]).as_matrix(), (5, -8, 3)
    first = orientation(1, magnitude, affine).field
    moved = replace(first, affine=motion @ affine)

    def colour(matrix):
        browser = alignment_browser(landmark(first), moved, Pose(matrix, 1), 0)
        pictures = [pixels(pane.pictures[0]) for pane in browser.panes]
        return max(np.abs(picture[..., 0] - picture[..., 1]).mean() for picture in pictures)

    assert colour(motion) < 1
    assert colour(np.linalg.inv(motion)) > 10


@pytest.mark.parametrize("side", [120, 480])
def test_a_browser_keeps_to_its_bytes(side):
    noise = np.random.default_rng(0).integers(0, 256, (side, side), dtype=np.uint8)
    box = whole((side,) * 3)
    panes = Slicer(np.eye(4), box, box).panes(lambda view, index: noise, 2e6)
    assert all(len(pane.pictures) >= 11 for pane in panes)
    assert 0.5e6 < sum(len(picture) for pane in panes for picture in pane.pictures) <= 2e6


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5))
def test_a_few_ticks_enclose_any_values(values):
    ticks = round_ticks(np.array(values))
    slack = 1e-6 * (ticks[1] - ticks[0])
    assert 2 <= len(ticks) <= 8
    assert ticks[0] - slack <= min(values) <= max(values) <= ticks[-1] + slack


def test_a_curve_passes_through_its_ticks():
    chart = line_chart("", "", "", [10, 5, 0], {"falling": [-1, 0, 1]})
    assert chart.lines["falling"] == f"0,0 {WIDTH // 2},{HEIGHT // 2} {WIDTH},{HEIGHT}"
    assert (chart.x.ticks[-1], chart.y.ticks[-1]) == ((WIDTH, "10"), (0, "1"))


PASSED = Row(stem="sub-01", verdict="pass")


def test_a_failure_comes_before_all_else():
    failure = ("scan.dat", "It ends after 8113 of 11520 lines. Copy it again.")
    assert "report This run failed" in Page(overview_page([], {}, [failure])).text
    text = Page(overview_page([PASSED], {"sub-01": "sub-01/report.html"}, [failure])).text
    assert text.index("Part of this run failed") < text.index(failure[1]) < text.index("sub-01")


def test_links_stay_relative_whatever_a_folder_is_called():
    page = Page(overview_page([PASSED], {"sub-01": "javascript:a #1?/report.html"}, []))
    assert [a["href"] for a in page.find("a")] == [
        "#pass",
        "./javascript%3Aa%20%231%3F/report.html",
    ]
    assert "failed" not in page.text.lower()


def test_a_file_name_that_is_not_unicode_can_be_written():
    name = b"scan\xe9.dat".decode(errors="surrogateescape")
    assert b"scan?.dat" in overview_page([PASSED], {"sub-01": name}, [(name, name)]).encode()
    assert b"scan?.dat" in html_of([orientation()], label=name).encode()
