"""How the map of wave/sample changes with the true mask and pose in place of the automatic ones.

The sample gives its true brain for the first orientation, and says that the head turned by 13
degrees. It does not give the shift. TRUE_POSE is therefore the registration's result, rounded.
"""

import os
from pathlib import Path

from benchmarks.paper.drawing import print_table
from inversion.methods import invert
from inversion.metrics import nrmse_percent, slope
from recon.recipe import reconstruct
from waveqsm.io.nifti import read_volume
from waveqsm.io.protocol import load_protocol
from waveqsm.io.raw import read_scans
from waveqsm.model.progress import silent
from waveqsm.model.volume import Image, Pose, voxel_size_mm
from waveqsm.phase.alignment import IDENTITY, align
from waveqsm.phase.field import tissue_field
from waveqsm.phase.grids import resample
from waveqsm.phase.morphology import erode
from waveqsm.phase.registration import register
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.simulate.geometry import pose

DATA = Path(os.environ.get("WAVEQSM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
SAMPLE = DATA / "wave" / "sample"
TRUE_POSE = Pose(pose((-13, 0, 0), (2.0, -1.7, 0.8)), similarity=1.0)


def image(name: str) -> Image:
    protocol = load_protocol(SAMPLE / "protocol.toml")
    path, reference = SAMPLE / f"{name}.dat", SAMPLE / f"{name}_ref.dat"
    (scan,) = read_scans(path, reference=reference, protocol=protocol)
    echoes = reconstruct(scan.slabs[0], progress=silent).echoes
    affine = scan.slabs[0].echoes[0].grid.affine
    return Image(echoes, affine, scan.echo_times_s, scan.field_strength_t)


def main() -> None:
    images = [image("ori-1"), image("ori-2")]
    shape, affine = images[0].echoes.shape[1:], images[0].affine
    chi, brain = (read_volume(SAMPLE / "truth" / f"{name}.nii.gz") for name in ("chi", "brain"))
    truth = resample(chi.data, chi.affine, shape, affine, order=1)
    true_masks = [
        resample(brain.data, motion.matrix @ brain.affine, shape, one.affine, order=1) > 0.5
        for one, motion in zip(images, (IDENTITY, TRUE_POSE), strict=True)
    ]
    inner = erode(true_masks[0], voxel_size_mm(affine), 5)
    scores = {}
    for mask_name, masks in (("true", true_masks), ("automatic", [None, None])):
        fields = [
            tissue_field(one, PhaseSettings(), brain_mask=mask)
            for one, mask in zip(images, masks, strict=True)
        ]
        for pose_name, motion in (("true", TRUE_POSE), ("automatic", register(*fields))):
            found = invert(align(fields, [IDENTITY, motion]), "ndi", {}, silent).chi_ppm
            scores[mask_name, pose_name] = (
                nrmse_percent(found, truth, inner),
                slope(found, truth, inner),
            )
    base_nrmse, base_slope = scores.pop(("automatic", "automatic"))
    print_table(
        ["Mask", "Pose", "Change of NRMSE, in points", "Change of slope"],
        [
            [*case, f"{e - base_nrmse:+.1f}", f"{s - base_slope:+.2f}"]
            for case, (e, s) in scores.items()
        ],
    )


if __name__ == "__main__":
    main()
