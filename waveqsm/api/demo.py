"""The whole chain on a simulated head, scored against its truth."""

from dataclasses import dataclass
from pathlib import Path

from waveqsm.api.run import run
from waveqsm.api.simulate import simulate_scans
from waveqsm.model.progress import Progress, silent
from waveqsm.pipeline.process import Output
from waveqsm.studies.scoring import score_map


@dataclass(frozen=True)
class Demo:
    """The scores are taken 5 mm inside the true brain, where a voxel left out counts as zero."""

    output: Output
    truth: Path  # a folder
    nrmse_percent: float
    slope: float


def demo(output: str | Path, *, progress: Progress = silent) -> Demo:
    """Simulate three orientations into `output`/sourcedata, and map them into `output`."""
    scans = simulate_scans("demo", Path(output) / "sourcedata", progress=progress)
    (done,) = run(scans.scans, protocol=scans.protocol, output=output, progress=progress)
    assert done.map is not None
    return Demo(done, scans.truth, *score_map(done.map, scans.truth))
