import json
import subprocess
import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_mutated_files_are_read_or_refused_without_a_crash_or_a_hang(pytestconfig):
    command = [sys.executable, "-m", "tests.waveqsm.io.twix.fuzz", "25"]
    run = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    outcomes = json.loads(run.stdout)
    assert "crashed" not in outcomes
    assert len(outcomes) == 12  # of six kinds, some are read and some refused
