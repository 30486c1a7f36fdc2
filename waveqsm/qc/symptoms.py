"""Checks of what one orientation's own data show: noise, B0, units and the coil combination."""

from math import inf

from waveqsm.model.symptoms import DipolePattern
from waveqsm.model.volume import CLEAR_SIGN, TissueField
from waveqsm.qc.chi_map import angle_degrees
from waveqsm.qc.field import brain_volume_ml
from waveqsm.qc.verdicts import check

CLEAR_CONE = 0.6  # a lower correlation does not show where B0 lies
CLEAR_GAIN = 0.05  # of that correlation. Ghosts and chance gain less from a stretched voxel
TYPICAL_OVER_TOTAL = 0.28  # in a sound brain, at most
SWAMPING = 3.0  # echo offsets this many times the typical field hide its size
BRAIN_PPM = 0.006  # a brain's field in the pattern's band: a plain phantom is held to this


@check(
    "Noise",
    "thermal noise of the field in a voxel, with the g-factor",
    "{:.4f} ppm",
    good=(-inf, 0.005),
    usable=(-inf, 0.0075),
    advice="The phase is too noisy for these echo times, so scan with longer echoes, larger "
    "voxels or less acceleration.",
)
def field_noise_ppm(field: TissueField) -> float | None:
    return field.noise_ppm


@check(
    "Ghosts",
    "signal in the air around the head, over the brain's",
    "{:.1%}",
    good=(-inf, 0.055),
    usable=(-inf, 0.095),
    advice="Movement, a spike or parallel imaging has left ghosts, so look at the magnitude, and "
    "repeat the scan if they cross the brain.",
)
def ghost_level(field: TissueField) -> float | None:
    return field.ghosts


@check(
    "Echo order",
    "largest ratio of an echo's magnitude to the one before",
    "{:.2f}",
    good=(-inf, 1.02),
    usable=(-inf, 1.04),
    advice="Signal can only decay, so the echoes are out of order or scaled apart: check that each "
    "file has its own echo time.",
)
def echo_growth(field: TissueField) -> float | None:
    return field.faults.echo_growth if field.faults else None


@check(
    "Fringe line",
    "longest singular line in the phase",
    "{:.0f} mm",
    good=(-inf, 45),
    usable=(-inf, 60),
    advice="The coil combination has left a singularity that makes a false lesion, so export "
    "uncombined coils or raw data, or combine the coils with one reference for all echoes.",
)
def fringe_line_mm(field: TissueField) -> float | None:
    return field.faults.fringe_line_mm if field.faults else None


@check(
    "Echo fit",
    "field error from phase that is not linear in echo time",
    "{:.4f} ppm",
    good=(-inf, 0.005),
    usable=(-inf, 0.01),
    advice="Each echo has a phase offset of its own, as when coils are combined echo by echo, so "
    "check the echoes' order and export uncombined coils or raw data.",
)
def echo_offset_ppm(field: TissueField) -> float | None:
    return field.faults.echo_offset_ppm if field.faults else None


@check(
    "Filtering",
    "broad variation of the phase, over the tissue field",
    "{:.2f}",
    good=(1, inf),
    usable=(0.75, inf),
    advice="The phase has no background field, so it has been filtered, as for SWI: export it "
    "unfiltered.",
)
def broad_phase(field: TissueField) -> float | None:
    if not (field.faults and field.pattern) or field.faults.broad_phase_ppm is None:
        return None
    return field.faults.broad_phase_ppm / min(field.pattern.total_ppm, BRAIN_PPM)


@check(
    "B0 direction",
    "angle between the B0 used and the one that the field shows",
    "{:.0f}°",
    good=(-inf, 9),
    usable=(-inf, 15),
    advice="B0 did not lie where the affine puts it, so use the image as the scanner wrote it, "
    "or give --b0-dir.",
)
def b0_error_deg(field: TissueField) -> float | None:
    if not field.pattern or field.pattern.correlation < CLEAR_CONE:
        return None
    return angle_degrees(field.pattern.b0_direction, field.b0_direction)


@check(
    "Voxel shape",
    "factor between the voxel's proportions and those that the field shows",
    "{:.2f}",
    good=(-inf, 1.25),
    usable=(-inf, 1.4),
    advice="One side of the voxel is not as long as the affine says, so check the slice spacing, "
    "gap included, and convert the images again.",
)
def voxel_stretch(field: TissueField) -> float | None:
    found = field.pattern
    if not found or found.stretched_correlation < CLEAR_CONE:
        return None
    if fringe_line_mm.level(fringe_line_mm.measure(field) or 0):
        return None  # its false lesion is no dipole, and bends the cone
    if found.stretched_correlation < found.correlation + CLEAR_GAIN:
        return 1.0
    factor = max(found.stretch) / min(found.stretch)
    is_no_brain = brain_volume_ml.level((brain_volume_ml.measure(field) or 0) / factor)
    return None if is_no_brain else factor  # a mask that no such error explains bends it too


@check(
    "Artefacts",
    "part of the tissue field that no susceptibility can make",
    "{:.0%}",
    good=(-inf, 0.72),
    usable=(-inf, 0.82),
    advice="Ghosts, movement or wrong wraps have spoiled the field, so look at the magnitude and "
    "the phase, and repeat the scan if they show it.",
)
def stray_field(field: TissueField) -> float | None:
    found = field.pattern
    return found.stray_ppm / max(found.total_ppm, BRAIN_PPM) if found else None


@check(
    "Units",
    "size of the tissue field, strong sources aside",
    "{:.5f} ppm",
    good=(-inf, 0.00225),
    usable=(-inf, 0.0028),
    advice="The field is larger than a brain's, so check the echo times, the field strength and "
    "the phase's unit.",
)
def typical_field_ppm(field: TissueField) -> float | None:
    found = _pattern_of_brain(field)
    if not found or (echo_offset_ppm.measure(field) or 0) > SWAMPING * found.typical_ppm:
        return None
    # Shading enlarges the first and a bleed the second. Wrong units enlarge both.
    return min(found.typical_ppm, TYPICAL_OVER_TOTAL * found.total_ppm) * found.dipolar_share


@check(
    "Contrast",
    "size of the tissue field, with its strong sources",
    "{:.4f} ppm",
    good=(0.003, inf),
    usable=(0.002, inf),
    advice="The field is too small for the veins and iron that the magnitude shows, so check the "
    "echo times, the field strength and the phase's unit.",
)
def dipole_field_ppm(field: TissueField) -> float | None:
    found = _pattern_of_brain(field)
    return found.total_ppm * found.dipolar_share if found else None


def _pattern_of_brain(field: TissueField) -> DipolePattern | None:
    """Return None for an object whose dark voxels are no sources, such as a plain phantom."""
    return field.pattern if abs(field.sign.evidence) > CLEAR_SIGN / 2 else None


def b0_notes(field: TissueField) -> tuple[str, ...]:
    """Give the direction that the field shows, where it is not the one that was used."""
    error = b0_error_deg.measure(field)
    if not (field.pattern and error and b0_error_deg.level(error)):
        return ()
    seen = ",".join(f"{part:z.2f}" for part in field.pattern.b0_direction)
    return (f"The field shows B0 along {seen} in voxel axes, to within a few degrees.",)


CHECKS = (
    field_noise_ppm,
    ghost_level,
    echo_growth,
    fringe_line_mm,
    echo_offset_ppm,
    broad_phase,
    b0_error_deg,
    voxel_stretch,
    stray_field,
    typical_field_ppm,
    dipole_field_ppm,
)
