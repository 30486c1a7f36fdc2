"""Checks of one orientation's registration to the first."""

from math import inf

from waveqsm.model.volume import Pose
from waveqsm.qc.verdicts import check


@check(
    "Registration",
    "correlation with the first orientation",
    "{:.2f}",
    good=(0.8, inf),
    usable=(0.5, inf),
    advice="The scans do not align, so leave out any whose overlay shows coloured edges.",
)
def registration_correlation(pose: Pose) -> float:
    return pose.similarity


CHECKS = (registration_correlation,)
