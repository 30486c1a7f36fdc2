"""Coil calibration against `bart ecalib`: agreement on the real brain, and time in 3D.

    python -m benchmarks.espirit

Maps are compared as directions, |a - b (b^H a)| for unit coil vectors, since their phase is free.
BART gets the k-space of our virtual coils, so both do the same work; our time includes finding
those coils, and interpolating the maps to every voxel. BART's includes its files.
In 3D BART gets a kernel of 4, about the size of ours. Its default of 6 takes it minutes where it
is linked to the reference LAPACK, as Debian's is unless OpenBLAS is installed.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft, ndimage

from recon.coils import Coils, calibrate_coils
from recon.kspace import Acquisition, Complex, KSpace
from tests.recon import small_head
from waveqsm.io.raw import read_scans
from waveqsm.protocol import Protocol

DATA = Path(os.environ.get("WAVEQSM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def coil_images(kspace: KSpace, coils: Coils) -> Complex:
    """Return the virtual coils' zero-filled images, (coils, x, y, z)."""
    (nx, ny, nz), readout = kspace.grid.shape, kspace.readout
    lines = coils.mixing @ kspace.read(np.arange(len(kspace.lines)))
    profiles = fft.fft(np.roll(lines, -readout.centre, axis=-1))[..., np.arange(nx) - nx // 2]
    hybrid = np.zeros((coils.count, nx, ny, nz), np.complex64)
    hybrid[..., *kspace.lines.T] = profiles.transpose(1, 2, 0)
    return np.asarray(fft.fftshift(fft.fft2(hybrid), axes=(2, 3)))


def ecalib(images: Complex, kernel: int) -> tuple[Complex, float]:
    """Return BART's maps (coils, x, y, z), uncropped and otherwise by default, and its time."""
    axes = (1, 2, 3)
    kspace = np.moveaxis(fft.fftshift(fft.fftn(fft.ifftshift(images, axes), axes=axes), axes), 0, 3)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "kspace.hdr").write_text(f"# Dimensions\n{' '.join(map(str, kspace.shape))}\n")
        kspace.ravel(order="F").tofile(folder / "kspace.cfl")
        start = time.perf_counter()
        command = ["bart", "ecalib", "-m1", "-c0", f"-k{kernel}", "kspace", "maps"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        maps = np.fromfile(folder / "maps.cfl", np.complex64).reshape(kspace.shape, order="F")
    return np.moveaxis(maps, 3, 0), seconds


def missed(maps: Complex, vectors: Complex) -> float:
    """Return the fraction of the vectors (coils, voxels) that lies off the maps."""
    along = maps * np.sum(maps.conj() * vectors, axis=0)
    return float(np.linalg.norm(vectors - along) / np.linalg.norm(vectors))


def real_brain() -> None:
    (acquisition,) = read_scans(DATA / "twix" / "brain_xa61_16ch.dat", protocol=Protocol())[0].slabs
    coils = calibrate_coils(acquisition)
    images = coil_images(acquisition.echoes[0], coils)
    rss = np.linalg.norm(images, axis=0)
    head = ndimage.binary_fill_holes(rss[..., 0] > 0.1 * rss.max())[..., None]
    ours, theirs, images = coils.volume()[:, head], ecalib(images, 6)[0][:, head], images[:, head]
    print("| Real brain, in the head | Off BART's maps | Coil images left unexplained |")
    print("| --- | --- | --- |")
    print(f"| waveqsm | {missed(ours, theirs):.1%} | {missed(ours, images):.2%} |")
    print(f"| bart ecalib | | {missed(theirs, images):.2%} |\n")


def simulated_volume(shape: tuple[int, ...]) -> None:
    grid, array = small_head.make_grid(shape), small_head.Array(20, wavelength_mm=400)
    reference = small_head.scan(grid, small_head.centre_lines(grid, 24), array, snr=30)
    wave = small_head.corkscrew(reference.readout, 20)
    echo = replace(reference, lines=small_head.lattice_lines(grid, 3, 3), wave=wave)
    start = time.perf_counter()
    coils = calibrate_coils(Acquisition((echo,), reference, None))
    ours = coils.volume()
    seconds = time.perf_counter() - start
    theirs, their_seconds = ecalib(coil_images(reference, coils), 4)

    r = small_head.positions_mm(grid)
    head = small_head.head(r) != 0
    truth = coils.mixing @ array(r[head])
    truth /= np.linalg.norm(truth, axis=0)
    size = "x".join(map(str, shape))
    print(f"| Simulated {size}, {coils.count} virtual coils | Time | Ratio | Off the true maps |")
    print("| --- | --- | --- | --- |")
    for name, maps, taken in (("waveqsm", ours, seconds), ("bart ecalib", theirs, their_seconds)):
        error = missed(maps[:, head], truth)
        print(f"| {name} | {taken:.1f} s | {taken / seconds:.1f} | {error:.2%} |")


if __name__ == "__main__":
    real_brain()
    simulated_volume(tuple(map(int, sys.argv[1:])) or (128, 116, 108))
