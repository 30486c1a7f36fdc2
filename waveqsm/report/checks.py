"""The checks and their limits. docs/report.md gives the grounds for each."""

from math import inf

from waveqsm.model.volume import CLEAR_SIGN
from waveqsm.report.verdicts import Check

WAVE_FIT = Check(
    "Wave fit",
    "signal that the fitted model misses, noise apart",
    "{:.1%}",
    good=(-inf, 0.05),
    usable=(-inf, 0.2),
    advice="Look for ghosts along the readout. Check the wave settings and the reference scan.",
)
CALIBRATION = Check(
    "Calibration",
    "steps in the coil maps that are abrupt",
    "{:.1%}",
    good=(-inf, 0.05),
    usable=(-inf, 0.3),
    advice="Look at the coil maps. The reference scan may be noisy, or cover too little.",
)
BRAIN_VOLUME = Check(
    "Brain mask",
    "volume",
    "{:.0f} mL",
    good=(900, 2000),
    advice="Expected of a thin slab, a child or a phantom. Otherwise look at the mask's outline.",
)
COVERAGE = Check(
    "Coverage",
    "share of the brain where the field is known",
    "{:.0%}",
    good=(0.7, inf),
    usable=(0.3, inf),
    advice="Much of the phase was too noisy or too steep to use. Look at the masks and the phase.",
)
REGISTRATION = Check(
    "Registration",
    "correlation with the first head position",
    "{:.2f}",
    good=(0.8, inf),
    usable=(0.5, inf),
    advice="Look for coloured edges in the overlay. If there are any, leave that scan out.",
)
HEAD_ANGLES = Check(
    "Head angles",
    "widest angle between B0 directions",
    "{:.1f}°",
    good=(5, 60),
    advice="Less lowers the noise but not the streaks. More suggests a failed registration.",
)
CONVERGENCE = Check(
    "Convergence",
    "change of the cost in the last iteration",
    "{:.2%}",
    good=(-inf, 0.01),
    advice="The inversion stopped early, so contrast may be too low. Allow more iterations.",
)
SIGN = Check(
    "Sign",
    "susceptibility of the darkest voxels",
    "{:+z.2f} SD",
    good=(-CLEAR_SIGN / 2, inf),
    usable=(-CLEAR_SIGN, inf),
    advice="Veins and deep nuclei must be bright. If they are dark, change flip_sign in the "
    "protocol's [phase] table. If B0 did not lie along the affine's z, give --b0-dir instead.",
)
SCALE = Check(
    "Scale",
    "the map's standard deviation",
    "{:.3f} ppm",
    good=(0.01, 0.06),
    usable=(0.003, 0.2),
    advice="Unlike a brain. Check the echo time, the field strength and the phase's unit.",
)
