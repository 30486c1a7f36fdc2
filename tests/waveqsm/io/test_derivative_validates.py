"""The official BIDS validator, run without access to the network, on what waveqsm writes."""

import json
import os
import subprocess
from pathlib import Path

import bids_validator_deno
import deno
import numpy as np

import waveqsm
from tests.waveqsm.io.images import head
from tests.waveqsm.io.images.spellings import file_an_echo, save


def errors(folder):
    bundle = Path(bids_validator_deno.__file__).with_name("bids-validator.js")
    command = [deno.find_deno_bin(), "run", "--allow-read", "--allow-env", "--deny-net", bundle]
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    done = subprocess.run([*command, "--json", folder], capture_output=True, env=environment)
    issues = json.loads(done.stdout)["issues"]["issues"]
    return [(one["code"], one.get("location")) for one in issues if one["severity"] == "error"]


def test_the_output_passes_the_bids_validator(tmp_path, data):
    bids, out = tmp_path / "bids", tmp_path / "out"
    for run in (1, 2):
        file_an_echo(bids, name=f"sub-1_ses-a_run-{run}")
    labels = save(tmp_path / "labels.nii", 1 + (head.positions()[..., 0] > 0).astype(np.int16))
    waveqsm.run(bids, labels=labels, dicom=True, output=out)
    waveqsm.run(data / "images/siemens_fieldmap", output=out)
    waveqsm.reconstruct(data / "twix/phantom_ve11_oblique.dat", output=out)
    assert len(list(out.rglob("*_Chimap.nii.gz"))) == 2
    (out / "sub-1" / "stray.txt").write_text("shows that the validator looked")
    assert errors(out) == [("NOT_INCLUDED", "/sub-1/stray.txt")]
