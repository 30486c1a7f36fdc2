"""Each stage as a function on arrays in memory. docs/arrays.md gives the conventions.

    raw data      read_raw, coil_maps, fit_psf, reconstruct, wave_problem, g_factor
    phase         brain_mask, unwrap, combine_echoes, remove_background
    inversion     invert

Arguments are never changed. Bad input raises `waveqsm.InputError`, and doubtful input gives a
`UserWarning`. Results may gain fields and functions may gain optional keywords.
"""

from waveqsm.on_arrays.dipole import invert
from waveqsm.on_arrays.gfactor import g_factor
from waveqsm.on_arrays.phase import (
    TissueField,
    TotalField,
    brain_mask,
    combine_echoes,
    remove_background,
    unwrap,
)
from waveqsm.on_arrays.raw import RawScan, read_raw
from waveqsm.on_arrays.wave import Images, Psf, coil_maps, fit_psf, reconstruct, wave_problem

__all__ = [
    "Images",
    "Psf",
    "RawScan",
    "TissueField",
    "TotalField",
    "brain_mask",
    "coil_maps",
    "combine_echoes",
    "fit_psf",
    "g_factor",
    "invert",
    "read_raw",
    "reconstruct",
    "remove_background",
    "unwrap",
    "wave_problem",
]
