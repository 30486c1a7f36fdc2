"""A subject keeps its number when an older roster knew its study by a moment of registration."""

from dataclasses import replace
from pathlib import Path

import pytest

from tests.sessions import ANNA, BORIS
from waveqsm.model.identity import Identity
from waveqsm.pipeline.sources import OrientationInput, RawFiles, Size, Subject
from waveqsm.pipeline.subject_ids import enrol
from waveqsm.protocol import Protocol


def scanned(who, *times, study_uid=""):
    files, size = RawFiles(Path("scan.dat"), None, (), 0), Size(1, 1, 1)
    visit = replace(who, study_uid=study_uid, study_date="20210622")
    return Subject(
        tuple(
            OrientationInput(files, Protocol(), replace(visit, study_time=t), size, t)
            for t in times
        )
    )


@pytest.mark.parametrize("who", [ANNA, Identity("xxxx", "xxxx")], ids=["named", "anonymous"])
def test_a_study_that_gains_a_uid_keeps_its_number_and_its_runs(who, tmp_path):
    enrol(scanned(BORIS, "080000"), tmp_path)
    assert enrol(scanned(who, "100000"), tmp_path)[0].stem == "sub-02"
    for _ in range(2):
        names, runs = enrol(scanned(who, "090000", "100000", study_uid="2.25.1"), tmp_path)
        assert (names.stem, runs) == ("sub-02", (2, 1))
    assert enrol(scanned(who, "150000", study_uid="2.25.2"), tmp_path)[0].stem == "sub-03"
