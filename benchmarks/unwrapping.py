"""Unwrapping against scikit-image and ROMEO: pip install warpkit (a peer, for this table only).

Each gets the same wrapped phase, magnitude and mask of the simulated head at 7 T. A voxel is wrong
if it is a multiple of 2 pi off the truth, once the commonest such offset has been removed.
"""

import sys
import time

import numpy as np
from skimage.restoration import unwrap_phase
from warpkit.warpkit_cpp import romeo_unwrap3d

from tests.waveqsm.phase.heads import head
from waveqsm.model.volume import radians_per_ppm
from waveqsm.phase.path_unwrap import unwrap_by_path

CASES = ((10, 40), (20, 40), (20, 10), (30, 20))  # TE in ms, SNR at TE = 0

METHODS = {
    "waveqsm": unwrap_by_path,
    "scikit-image": lambda phase, magnitude, mask: (
        unwrap_phase(np.ma.array(phase, mask=~mask), rng=0).data
    ),
    "ROMEO": lambda phase, magnitude, mask: romeo_unwrap3d(phase, "romeo", magnitude, mask),
}


def wrong_voxels(unwrapped: np.ndarray, truth: np.ndarray) -> int:
    wraps = np.rint((unwrapped - truth) / (2 * np.pi))
    return len(wraps) - np.unique(wraps, return_counts=True)[1].max()


def main(voxel_mm: float = 1.0) -> None:
    model = head((voxel_mm,) * 3, size_mm=(150, 186, 156))
    tissues, random = model.tissues, np.random.default_rng(0)
    unwrap_by_path(*np.ones((2, 3, 3, 3), np.float32), np.ones((3, 3, 3), bool))  # compiles
    print(f"{tissues.brain.sum()} voxels of {voxel_mm:g} mm\n")
    print("| TE, SNR | Method | Wrong voxels | Time | Over waveqsm's |")
    print("| --- | --- | --- | --- | --- |")
    for te_ms, snr in CASES:
        truth = radians_per_ppm(7, te_ms / 1e3) * (model.tissue_ppm + model.background_ppm)
        signal = tissues.magnitude * np.exp(-tissues.r2star_per_s * 7 / 3 * te_ms / 1e3)
        real, imaginary = random.standard_normal((2, *truth.shape), np.float32) / snr
        echo = (signal * np.exp(1j * truth) + real + 1j * imaginary).astype(np.complex64, order="C")
        seconds = {}
        for name, unwrap in METHODS.items():
            phase, magnitude, start = np.angle(echo), abs(echo), time.process_time()
            unwrapped = unwrap(phase, magnitude, tissues.brain)
            seconds[name] = time.process_time() - start
            wrong = wrong_voxels(unwrapped[tissues.brain], truth[tissues.brain])
            print(
                f"| {te_ms} ms, {snr} | {name} | {wrong} | {seconds[name]:.2f} s "
                f"| {seconds[name] / seconds['waveqsm']:.1f} |"
            )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
