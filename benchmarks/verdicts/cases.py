"""What a case of the benchmark is, and how it is taken through the stages."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inversion.methods import invert
from inversion.metrics import nrmse_percent
from waveqsm.model.progress import silent
from waveqsm.model.results import ChiMap, ImageResult, OrientationResult
from waveqsm.model.volume import FloatVolume, Mask
from waveqsm.phase.alignment import IDENTITY, align
from waveqsm.phase.field import tissue_field
from waveqsm.protocol.phase import PhaseSettings

SOUND = "sound"


@dataclass(frozen=True)
class Imaged:
    result: ImageResult
    chi_ppm: FloatVolume  # the truth, on the image's grid
    scored: Mask


@dataclass(frozen=True)
class Case:
    twin: str  # names the sound scan: its anatomy, protocol and seed
    fault: str
    strength: float
    make: Callable[[], Imaged]


def mapped(imaged: Imaged) -> tuple[OrientationResult, ChiMap, float]:
    """Return the default pipeline's results, and the map's NRMSE. What it left out is error."""
    field = tissue_field(imaged.result.image, PhaseSettings())
    problem = align([field], [IDENTITY])
    found = invert(problem, "ndi", {}, silent)
    chi_ppm = (found.chi_ppm - np.mean(found.chi_ppm, where=problem.mask)) * problem.mask
    chi_map = ChiMap(
        chi_ppm=chi_ppm,
        mask=problem.mask,
        affine=field.affine,
        b0_directions=(field.b0_direction,),
        costs=found.costs,
        settings=found.settings,
        sign_warning=None,
        warnings=found.warnings,
    )
    error = nrmse_percent(chi_ppm, imaged.chi_ppm, imaged.scored)
    return OrientationResult(1, "", imaged.result, field, None), chi_map, error
