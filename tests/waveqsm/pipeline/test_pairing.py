from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from waveqsm.model.identity import Identity
from waveqsm.model.scan import ScanHeader
from waveqsm.pipeline.pairing import pair


def header(name, number, **facts):
    return ScanHeader(Path(f"{name}.dat"), name, number, Identity(), **facts)


def prescan(number):
    return header(f"prescan{number}", number, looks_like_reference=True)


def pairs(*headers):
    return {one.scan.name: one.reference and one.reference.name for one in pair(headers)}


def test_a_name_counts_for_more_than_the_measurement_order():
    headers = header("a", 1), header("b_ref", 2), header("b", 8), header("a_ref", 9)
    assert pairs(*headers) == {"a": "a_ref", "b": "b_ref"}


def test_a_named_reference_serves_another_scan_only_if_its_own_cannot_come():
    headers = header("a_ref", 1), header("b", 2)
    assert pairs(*headers) == {"b": "a_ref"}
    assert pair(headers, more_may_come=True)[0].reference is None


def test_the_scanners_own_names_pair_by_measurement_order():
    found = pairs(header("meas_MID00041_FID7_gre_ref", 41), header("meas_MID00042_FID8_gre", 42))
    assert found == {"meas_MID00042_FID8_gre": "meas_MID00041_FID7_gre_ref"}


def test_a_scan_with_its_own_reference_lines_leaves_the_prescan_to_another():
    found = pairs(prescan(1), header("own", 2, has_reference=True), header("wave", 3))
    assert found == {"own": None, "wave": "prescan1"}


@pytest.mark.parametrize(("numbers", "taken"), [((1, 8), 8), ((8, 10), 8), ((5, 10), 10)])
def test_a_scan_takes_the_nearest_reference_and_in_a_tie_the_earlier(numbers, taken):
    assert pairs(*map(prescan, numbers), header("scan", 9)) == {"scan": f"prescan{taken}"}


@given(st.lists(st.integers(2, 9), min_size=1, max_size=6), st.sampled_from([-1, 1]), st.randoms())
def test_references_before_or_after_each_scan_pair_up_in_any_file_order(gaps, side, random):
    numbers = [10 + sum(gaps[: index + 1]) for index in range(len(gaps))]
    headers = [one for n in numbers for one in (header(f"scan{n}", n), prescan(n + side))]
    random.shuffle(headers)
    assert pairs(*headers) == {f"scan{n}": f"prescan{n + side}" for n in numbers}


def test_a_reference_stays_within_its_study():
    monday, friday = Identity(study_date="20240205"), Identity(study_date="20240209")
    first = [replace(one, identity=monday) for one in (prescan(10), header("monday", 14))]
    second = [replace(one, identity=friday) for one in (prescan(13), header("friday", 11))]
    assert pairs(*first, *second) == {"monday": "prescan10", "friday": "prescan13"}
