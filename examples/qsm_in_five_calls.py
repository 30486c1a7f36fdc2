"""From a scan to a susceptibility map in five calls, with every step's arrays in hand.

python qsm_in_five_calls.py scan.dat reference.dat protocol.toml chi.nii.gz
"""

import sys

import nibabel
import numpy as np

from waveqsm import arrays

path, reference, protocol, output = sys.argv[1:]
scan = arrays.read_raw(path, reference=reference, protocol=protocol)

images = arrays.reconstruct(scan)
voxel_mm, b0 = images.voxel_size_mm, images.b0_direction
brain = arrays.brain_mask(
    np.linalg.norm(images.echoes, axis=0), voxel_size_mm=voxel_mm, b0_direction=b0
)
total = arrays.combine_echoes(
    images.echoes, brain, voxel_size_mm=voxel_mm, te_ms=images.te_ms, b0_t=images.b0_t
)
tissue = arrays.remove_background(
    total.field_ppm,
    total.mask,
    magnitude=total.weight,
    voxel_size_mm=voxel_mm,
    b0_direction=b0,
    single_echo=total.single_echo,
)
chi_ppm = arrays.invert(
    tissue.field_ppm,
    tissue.mask,
    magnitude=total.weight,
    voxel_size_mm=voxel_mm,
    b0_direction=b0,
    te_ms=total.te_ms,
    b0_t=images.b0_t,
)

nibabel.Nifti1Image(chi_ppm, images.affine).to_filename(output)
