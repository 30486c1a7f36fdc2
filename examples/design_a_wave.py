"""Design the strongest wave that the gradients allow, and compare cycle counts by g-factor.

python design_a_wave.py
"""

import numpy as np
import sigpy.mri

from waveqsm import arrays

GAMMA_HZ_T = 42.577478e6
MAX_GRADIENT_T_M, MAX_SLEW_T_M_S = 0.012, 150
READOUT_S, OVERSAMPLING = 0.004, 6
SHAPE, VOXEL_MM = (56, 18, 18), (4, 12, 10)  # g varies slowly across the readout


def corkscrew(cycles):
    """Return wy and wz in 1/m, for a sine and a cosine gradient."""
    frequency_hz = cycles / READOUT_S
    gradient_t_m = min(MAX_GRADIENT_T_M, MAX_SLEW_T_M_S / (2 * np.pi * frequency_hz))
    angle = np.linspace(0, 2 * np.pi * cycles, OVERSAMPLING * SHAPE[0], endpoint=False)
    radius_per_m = GAMMA_HZ_T * gradient_t_m / (2 * np.pi * frequency_hz)
    return radius_per_m * np.stack([-np.cos(angle), np.sin(angle)])


# Any maps serve: arrays.coil_maps(scan) gives those of your own coil.
x, y, z = np.meshgrid(*(np.linspace(-1, 1, size) for size in SHAPE), indexing="ij")
head = x**2 + y**2 + z**2 < 0.8
maps = sigpy.mri.birdcage_maps((24, *SHAPE)) * head

waves = {"no wave": None} | {f"{cycles} cycles": corkscrew(cycles) for cycles in (7, 15, 31)}
for name, wave in waves.items():
    g = arrays.g_factor(maps, voxel_size_mm=VOXEL_MM, acceleration=(3, 3), caipi_shift=1, psf=wave)
    print(f"{name}: mean g {g[head].mean():.2f}, maximum {g.max():.2f}")
