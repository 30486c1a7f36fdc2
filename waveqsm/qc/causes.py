"""Which fault explains which, so that a verdict names the root and not all that follows from it."""

from collections.abc import Collection
from typing import Any

from waveqsm.qc import chi_map, field, pose, reconstruction, symptoms
from waveqsm.qc.verdicts import Check

_SIZE = (symptoms.typical_field_ppm, symptoms.dipole_field_ppm, chi_map.chi_sd_ppm)
_FIELD = (field.sign_evidence, chi_map.last_cost_change, *_SIZE)
_PHASE = (
    symptoms.stray_field,
    symptoms.fringe_line_mm,
    symptoms.echo_offset_ppm,
    symptoms.b0_error_deg,
    field.coverage,
    pose.registration_correlation,
    *_FIELD,
)
_IMAGE = (symptoms.field_noise_ppm, symptoms.ghost_level, symptoms.echo_growth, *_PHASE)

# From the scanner to the map: none explains one that stands before it.
CONSEQUENCES: dict[Check[Any], tuple[Check[Any], ...]] = {
    reconstruction.head_shift: (reconstruction.unexplained_signal, *_IMAGE),
    reconstruction.unexplained_signal: _IMAGE,
    symptoms.voxel_stretch: (field.brain_volume_ml, *_PHASE),
    field.brain_volume_ml: _IMAGE,
    symptoms.field_noise_ppm: (reconstruction.coil_map_roughness, *_IMAGE[1:]),
    reconstruction.coil_map_roughness: _IMAGE[1:],
    symptoms.ghost_level: _PHASE,
    symptoms.echo_growth: _PHASE,
    symptoms.broad_phase: _PHASE,
    symptoms.stray_field: _PHASE[1:],
    symptoms.fringe_line_mm: (symptoms.echo_offset_ppm, symptoms.b0_error_deg, *_FIELD),
    symptoms.b0_error_deg: _FIELD,
    symptoms.echo_offset_ppm: _FIELD,
    symptoms.typical_field_ppm: (chi_map.chi_sd_ppm,),
    symptoms.dipole_field_ppm: (chi_map.chi_sd_ppm,),
}
# Wrong units enlarge every measure in ppm, but leave the field as clean a dipole's as it was.
_IN_PPM = (symptoms.field_noise_ppm, symptoms.echo_offset_ppm, chi_map.chi_sd_ppm)


def root_cause(check: Check[Any], tripped: Collection[Check[Any]]) -> Check[Any] | None:
    """Return the check, among those that do not pass, from whose fault this one's follows."""
    table = CONSEQUENCES
    if symptoms.typical_field_ppm in tripped and symptoms.stray_field not in tripped:
        table = {one: table[one] for one in table if one not in _IN_PPM}
        table[symptoms.typical_field_ppm] = _IN_PPM
    root = None
    while cause := next((c for c in table if c in tripped and (root or check) in table[c]), None):
        root = cause
    return root
