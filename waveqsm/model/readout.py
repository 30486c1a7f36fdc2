"""What off-resonance did during a scan's readout."""

from dataclasses import dataclass

FAT_PPM = 3.4  # below water
MIN_PILE_UP = 0.5
"""Halfway between a readout without off-resonance and one that is as its file states."""


@dataclass(frozen=True)
class Distortion:
    largest_mm: float  # in the brain, by the field map and the readout's bandwidth
    pile_up: float  # how much of the shading that it predicts is in the magnitude; about 1
    is_undone: bool
    fat_ml: float  # taken out of the brain mask
