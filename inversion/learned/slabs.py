"""Local operators on volumes too large to hold all their features at once."""

from collections.abc import Callable, Sequence

from torch import Tensor

from inversion.learned.physics import BLOCK

SLAB_VOXELS = 2**22

Local = Callable[[Sequence[Tensor]], Sequence[Tensor]]
"""Takes and returns (batch, channel, x, y, z). The first input has the full resolution."""


def fits(features: Tensor) -> bool:
    return features[0, 0].numel() <= SLAB_VOXELS


def in_slabs(work: Local, inputs: Sequence[Tensor], reach: int) -> Sequence[Tensor]:
    """Return `work(inputs)`, if no voxel of that depends on one further away than `reach`.

    Each slab is widened by the reach and cut back afterwards, so there are no seams.
    """
    if fits(inputs[0]):
        return work(inputs)
    length, halo = inputs[0].shape[2], -(-reach // BLOCK) * BLOCK
    thickness = max(SLAB_VOXELS // inputs[0][0, 0, 0].numel() // BLOCK * BLOCK, halo)

    def cut(volume: Tensor, start: int, stop: int, span: int) -> Tensor:
        shrink = span // volume.shape[2]
        return volume[:, :, start // shrink : stop // shrink]

    outputs: list[Tensor] = []
    for start in range(0, length, thickness):
        stop = min(start + thickness, length)
        low, high = max(start - halo, 0), min(stop + halo, length)
        parts = work([cut(volume, low, high, length) for volume in inputs])
        outputs = outputs or [_lengthened(part, length, high - low) for part in parts]
        for whole, part in zip(outputs, parts, strict=True):
            cut(whole, start, stop, length).copy_(cut(part, start - low, stop - low, high - low))
    return outputs


def _lengthened(part: Tensor, length: int, span: int) -> Tensor:
    batch, channels, x, y, z = part.shape
    return part.new_empty(batch, x * length // span, y, z, channels).movedim(-1, 1)
