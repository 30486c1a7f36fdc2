"""Memory and disk, estimated before the work starts.

The bytes a voxel lie a little above the peaks of the 0.5 mm 7 T scan with the default methods.
What other methods add is from benchmarks/memory_estimates.py.
"""

import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from waveqsm.model.errors import NoRoomError
from waveqsm.pipeline.sources import Size
from waveqsm.pipeline.tasks import Cost, Task

_GIB = 2**30
_LIBRARIES = 0.3 * _GIB
_MORE_BYTES_A_VOXEL = {"pdf": 12, "fansi": 55, "medi": 65, "tgv": 170}  # than V-SHARP and NDI


def image_cost(size: Size, *, wavelets: bool = False) -> Cost:
    image = 8 * size.voxels * size.echoes
    compressed = 0.7 * size.input_bytes
    whole_volume = 64 * size.voxels if wavelets else 0
    return Cost(_LIBRARIES + compressed + 2.5 * image + whole_volume, image)


def field_cost(size: Size, background: str = "vsharp") -> Cost:
    each = 28 + 16 * size.echoes + _MORE_BYTES_A_VOXEL.get(background, 0)
    return Cost(_LIBRARIES + size.voxels * each, 18 * size.voxels)


def pose_cost(size: Size) -> Cost:
    return Cost(_LIBRARIES + 40 * size.voxels, 0)


def map_cost(size: Size, positions: int, method: str = "ndi", *, learned: bool) -> Cost:
    network = _GIB + size.voxels * (30 + 10 * positions) if learned else 0
    each = 40 + 12 * positions + _MORE_BYTES_A_VOXEL.get(method, 0)
    return Cost(_LIBRARIES + network + size.voxels * each, 5 * size.voxels)


def swi_cost(size: Size) -> Cost:
    return Cost(_LIBRARIES + size.voxels * (52 + 8 * size.echoes), 16 * size.voxels)


def warp_cost(size: Size) -> Cost:
    return Cost(2 * _LIBRARIES + 36 * size.voxels, 2e7)


def output_cost(size: Size, positions: int) -> Cost:
    disk = size.voxels * positions * (6 * size.echoes + 2)
    return Cost(_LIBRARIES + size.voxels * (42 + 16 * size.echoes), disk)


def check_disk(tasks: Sequence[Task], folder: Path) -> None:
    needed, free = sum(task.cost.disk_bytes for task in tasks), shutil.disk_usage(folder).free
    if needed > free:
        raise NoRoomError(
            f"{folder} needs about {amount(needed)} of disk, and {amount(free)} is free. "
            "Free some space, or choose another output folder."
        )


def check_memory(tasks: Sequence[Task]) -> None:
    largest = max(tasks, key=lambda task: task.cost.memory_bytes, default=None)
    if largest and largest.cost.memory_bytes > (available := available_memory()):
        raise NoRoomError(
            f"{largest.name} needs about {amount(largest.cost.memory_bytes)} of memory, and "
            f"{amount(available)} is available. Close other programs, or use a larger machine."
        )


def available_memory() -> float:
    """Return the bytes that this process may use in all."""
    return min(_memory_limits())


def _memory_limits() -> Iterator[float]:
    """Yield the machine's limit, then any that ulimit, a container, systemd or Slurm has set."""
    yield psutil.virtual_memory().available + psutil.Process().memory_info().rss
    if sys.platform != "linux":
        return
    if (address_space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        yield address_space
    with suppress(OSError):
        yield from _cgroup_limits(Path("/proc/self/cgroup").read_text(), Path("/sys/fs/cgroup"))


def _cgroup_limits(memberships: str, mounts: Path) -> Iterator[int]:
    """Yield the limit of each group above us, in cgroup v1 or v2. Slurm sets its own on the job.

    A container may see its own group as the root, which the walk upwards reaches too.
    """
    for line in memberships.splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # an unlimited group of v2 says "max"
                yield int((mounts / controllers / level / name).read_text())


def amount(count: float) -> str:
    return f"{count / _GIB:.1f} GiB" if count >= _GIB else f"{count / 2**20:.1f} MiB"
