"""Where Pulseq's Siemens interpreter points a sequence's x, y and z.

In its default mode, "XYZ in TRA", they are the magnet's own axes (left, anterior and inferior,
head first supine) while the slab is untilted in the orientation that the sequence names.
"""

from dataclasses import dataclass

import numpy as np

from waveqsm.io.kspace.placement import Placement
from waveqsm.model.dtypes import Double
from waveqsm.protocol.sequence import OrientationMode

_READ, _PHASE, _SLICE = np.eye(3)
_MAPPINGS = {  # x, y and z, by the definition OrientationMapping
    "TRA": (-_READ, -_PHASE, -_SLICE),
    "SAG": (_SLICE, -_PHASE, -_READ),
    "COR": (_PHASE, -_SLICE, _READ),
}
_TRANSVERSE = ("", "TRA", "AX")


@dataclass(frozen=True, eq=False)
class PulseqAxes:
    columns: Double  # x, y and z in (read, phase, slice)
    warnings: tuple[str, ...]

    def frame(self, slab: Placement, order: tuple[int, int, int] = (0, 1, 2)) -> Placement:
        """Return the slab with the sequence's axes, in this order, in place of the scanner's."""
        return Placement((slab.axes @ self.columns)[:, order], slab.centre_mm)


def siemens_pulseq_axes(name: str, mode: OrientationMode | None, mapping: str = "") -> PulseqAxes:
    """`mode` is None if unknown. `mapping` is the sequence's definition OrientationMapping."""
    warnings = []
    if mode is None:
        warnings.append(
            f'{name} does not show the Pulseq interpreter\'s orientation mode. "XYZ in TRA" was '
            'assumed, and a scan in "old/compat" mode is then mirrored. Set '
            'sequence.orientation_mode in the protocol to "xyz_in_tra" or "old_compat".'
        )
    mapping = "TRA" if mapping.upper() in _TRANSVERSE else mapping.upper()
    known = mapping if mapping in _MAPPINGS else "TRA"
    if not (mapping == "TRA" or (mapping == "SAG" and mode != "old_compat")):
        warnings.append(
            f"The sequence of {name} has OrientationMapping {mapping:.20}, whose axes are not "
            f"confirmed in this orientation mode. They were taken as those of {known}. "
            "Check the image's orientation with a marker."
        )
    signs = [-1 if mode == "old_compat" else 1, 1, 1]
    return PulseqAxes(np.column_stack(_MAPPINGS[known]) * signs, tuple(warnings))
