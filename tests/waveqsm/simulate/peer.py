"""Images from twix files by twixtools and a plain FFT, with none of waveqsm's reader."""

import numpy as np
import twixtools
from scipy import ndimage
from twixtools.geometry import quat_to_rotmat

from waveqsm.io.nifti import read_volume


def measurements(path):
    return twixtools.read_twix(str(path), verbose=False, parse_geometry=False)


def image_lines(path):
    return [line for line in measurements(path)[-1]["mdb"] if line.is_image_scan()]


def coil_images(path, echo=0):
    """Return the (coil, read, phase, slice) images of a fully sampled scan, and their affine."""
    protocol = measurements(path)[-1]["hdr"]["MeasYaps"]
    lines = [line for line in image_lines(path) if line.cEco == echo]
    shape = [protocol["sKSpace"][f"l{key}"] for key in ("BaseResolution", "PhaseEncodingLines")]
    shape = np.array([*shape, protocol["sKSpace"]["lPartitions"]])
    coils, samples = lines[0].data.shape
    kspace = np.zeros((coils, samples, *shape[1:]), np.complex64)
    for line in lines:
        row = line.data[:, ::-1] if line.is_flag_set("REFLECT") else line.data
        ky, kz = line.cLin - line.mdh.CenterLin, line.cPar - line.mdh.CenterPar
        kspace[:, :, ky, kz] = np.roll(row, -line.mdh.CenterCol, axis=1)
    images = np.fft.fftshift(np.fft.fftn(kspace, axes=(1, 2, 3)), axes=(1, 2, 3))
    start = samples // 2 - shape[0] // 2

    slab, pose = protocol["sSliceArray"]["asSlice"][0], lines[0].mdh.SliceData
    fov_mm = np.array([slab[key] for key in ("dReadoutFOV", "dPhaseFOV", "dThickness")])
    affine = np.eye(4)
    affine[:3, :3] = quat_to_rotmat(*pose.Quaternion)[:, [1, 0, 2]] * fov_mm / shape
    centre = [pose.SlicePos.Sag, pose.SlicePos.Cor, pose.SlicePos.Tra]
    affine[:3, 3] = centre - affine[:3, :3] @ (shape // 2)
    return images[:, start : start + shape[0]], np.diag([-1, -1, 1, 1]) @ affine


def magnitude(path):
    images, affine = coil_images(path)
    return np.linalg.norm(images, axis=0), affine


def on_grid(path, shape, affine):
    """Return a NIfTI file's values on another grid."""
    volume = read_volume(path)
    blurred = ndimage.gaussian_filter(volume.data, 0.7)
    matrix = np.linalg.inv(volume.affine) @ affine
    return ndimage.affine_transform(blurred, matrix, output_shape=shape, order=1)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]
