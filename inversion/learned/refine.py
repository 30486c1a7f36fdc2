"""A whole head through NDI and a trained network."""

from dataclasses import replace

import numpy as np
import torch
from torch import nn

from inversion.grid import bounding_box, unmask
from inversion.learned.detail import estimate_detail, lost_detail
from inversion.learned.frame import NetworkFrame
from inversion.learned.model import Model
from inversion.learned.networks import memory_errors, trained
from inversion.learned.physics import UNIT_PPM, Batch
from inversion.learned.start import NdiStart, start_from_ndi
from inversion.problem import DataError, FloatVolume, Problem, Progress, Settings, Solution

MIRRORS = ((1, 1, 1), (-1, -1, -1))
"""The map is the mean over these views of the head, whose errors partly cancel."""

UNFINISHED = "NDI, which the network starts from, had not converged. Look at the field and mask."


def refine(problem: Problem, model: Model, settings: Settings, progress: Progress) -> Solution:
    network = trained(model)
    start, converged = start_from_ndi(_tempered(problem) if model.synthetic else problem, progress)
    upright, chi_ppm = NetworkFrame.of(start), np.zeros_like(start.chi_ppm)
    for done, mirror in enumerate(MIRRORS):
        progress("Refining", done, len(MIRRORS))
        frame = replace(upright, signs=tuple(np.multiply(upright.signs, mirror).tolist()))
        chi_ppm += frame.leave(_apply(network, frame.view(start), model.device)) / len(MIRRORS)
    progress("Refining", len(MIRRORS), len(MIRRORS))
    if not np.isfinite(chi_ppm).all():
        raise DataError("the network's map is not finite. Give other weights, or choose ndi.")
    values, detail = chi_ppm[problem.mask[bounding_box(problem.mask)]], settings.get("detail")
    if detail is None:
        detail = estimate_detail(problem, start) if model.restores_detail else 0.0
    if detail:
        values += detail * lost_detail(problem, start, chi_ppm)
    warnings = () if converged else (UNFINISHED,)
    return Solution(unmask(values, problem.mask), (), {"detail": detail}, warnings)


def _tempered(problem: Problem) -> Problem:
    """Halve the magnitude's contrast: in real tissue it says less about chi than in training."""
    scans = tuple(replace(scan, weight=np.sqrt(scan.weight)) for scan in problem.orientations)
    return replace(problem, orientations=scans)


@memory_errors()
@torch.inference_mode()
def _apply(network: nn.Module, start: NdiStart, device: str) -> FloatVolume:
    chi = network(Batch([start], torch.device(device)))
    return np.asarray(UNIT_PPM * chi[0, 0, *map(slice, start.chi_ppm.shape)].cpu().numpy())
