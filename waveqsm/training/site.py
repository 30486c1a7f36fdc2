"""Examples from the output folders of `waveqsm run`.

A head's orientations together give the target. It is carried back to each one's own grid, so
each orientation is an example with its own B0 direction, and its field is never resampled.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from inversion.learned.examples import Example
from inversion.methods import invert
from inversion.problem import DataError
from waveqsm.io.bounded import read_json
from waveqsm.io.derivative import Names, sidecar_of
from waveqsm.io.fingerprint import digest, fingerprint
from waveqsm.io.nifti import read_volume
from waveqsm.model.errors import InputError, blame
from waveqsm.model.progress import silent
from waveqsm.model.volume import Pose, TissueField, radians_per_ppm, same_direction
from waveqsm.phase.alignment import IDENTITY, align
from waveqsm.phase.grids import resample
from waveqsm.training.heads import Head

MIN_ORIENTATIONS = {"ndi": 2, "cosmos": 3}
"""By target."""

_REMEDY = "Give the same `waveqsm run` again to restore it."
_log = logging.getLogger("waveqsm")


def site_heads(folders: Sequence[Path], target: str) -> list[Head]:
    """Return each session that has enough orientations. A copy of one counts once."""
    heads: dict[str, Head] = {}
    for number, folder in enumerate(folders):
        maps = sorted(folder.glob("sub-*/**/anat/sub-*_Chimap.json"))
        if not maps:
            raise InputError(f"{folder} holds no maps. Give an output folder of `waveqsm run`.")
        for sidecar in maps:
            names = Names(folder, sidecar.name.removesuffix("_Chimap.json"))
            runs, warnings = _runs_and_warnings(sidecar)
            session = _Session(names, runs, target)
            if len(session.runs) < MIN_ORIENTATIONS[target]:
                _log.warning("%s has too few orientations for %s: left out.", names.stem, target)
                continue
            for warning in warnings:
                _log.warning("%s is a doubtful example. %s", sidecar, warning)
            key = digest([fingerprint(names.tissue_field(run)) for run in session.runs])
            subject = f"{number + 1}/{names.stem.split('_')[0]}"
            heads.setdefault(key, Head(subject, key, len(session.runs), session.examples))
    return list(heads.values())


@dataclass(frozen=True)
class _Session:
    names: Names
    runs: tuple[int, ...]
    target: str

    def examples(self) -> Iterator[Example]:
        fields, poses = zip(*map(self._orientation, self.runs), strict=True)
        with blame(self.names.map.parent, DataError):
            problem = align(fields, poses)
            chi_ppm = invert(problem, self.target, {}, silent).chi_ppm
            seen_by_all = np.all([one.weight > 0 for one in problem.orientations], axis=0)
            for field, pose in zip(fields, poses, strict=True):
                grids = pose.matrix @ fields[0].affine, field.mask.shape, field.affine
                known = resample(seen_by_all, *grids, order=1) > 0.75
                carried = np.where(known, resample(chi_ppm, *grids, order=3), np.float32(np.nan))
                yield Example.of(align([field], [IDENTITY]), carried)

    def _orientation(self, run: int) -> tuple[TissueField, Pose]:
        """The weight is the root sum of squares of the echoes' magnitudes."""
        path = self.names.tissue_field(run)
        sidecar = sidecar_of(path)
        try:
            about = read_json(sidecar, _REMEDY)
            times_s, matrix = about["EchoTimesUsed"], about["PoseFromFirstRun"]
            pose = Pose(np.array(matrix, float).reshape(4, 4), 1.0) if matrix else IDENTITY
            scale = radians_per_ppm(about["MagneticFieldStrength"], sum(times_s) / len(times_s))
            b0 = about.get("B0Direction")  # earlier releases wrote none
            b0 = same_direction(b0, np.eye(4), np.eye(4)) if b0 else None
        except (ArithmeticError, KeyError, OSError, TypeError, ValueError) as error:
            raise InputError(f"{sidecar} is missing or damaged. {_REMEDY}") from error
        echoes = (self.names.part(run, n + 1, len(times_s), "mag") for n in range(len(times_s)))
        magnitude = np.sqrt(sum(np.square(read_volume(echo).data) for echo in echoes))
        field, brain = read_volume(path), read_volume(self.names.brain_mask(run)).data > 0
        mask = field.data != 0
        weight = magnitude * mask
        tissue = TissueField(field.data, mask, brain, magnitude, weight, None, field.affine, scale)
        return replace(tissue, given_b0_direction=b0), pose


def _runs_and_warnings(sidecar: Path) -> tuple[tuple[int, ...], list[str]]:
    try:
        about = read_json(sidecar, _REMEDY)
        runs = tuple(int(name.removeprefix("run-")) for name in about["Inputs"])
        return runs, list(about["Warnings"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{sidecar} does not list its orientations. {_REMEDY}") from error
