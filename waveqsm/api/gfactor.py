"""Compare the noise amplification of a protocol's wave with 2D-CAIPI and plain SENSE."""

from dataclasses import dataclass
from pathlib import Path

from waveqsm.io.protocol import load_protocol, locate_protocol
from waveqsm.model.progress import Progress, silent


@dataclass(frozen=True)
class SchemeGFactor:
    """The g-factor of one way to sample, in the brain."""

    name: str  # "Wave-CAIPI", "2D-CAIPI" or "SENSE"
    mean: float
    maximum: float
    path: Path  # of the map


@dataclass(frozen=True)
class GFactors:
    schemes: tuple[SchemeGFactor, ...]  # the protocol's own first
    figure: Path
    notes: tuple[str, ...]  # where the calculation departs from the protocol


def gfactor(protocol: str | Path, output: str | Path, *, progress: Progress = silent) -> GFactors:
    """Write g-factor maps and a figure for the simulator's head and coils to the folder `output`.

    `protocol` is a TOML file or the name of a preset. All schemes have its acceleration. Maps keep
    its resolution along the readout and are coarser across it, where g varies slowly.
    """
    from waveqsm.io.nifti import write_volume
    from waveqsm.model.errors import blame
    from waveqsm.report.gfactor import draw_g_factors
    from waveqsm.studies.gfactor import UnsuitableProtocol, compare_schemes

    source, folder = locate_protocol(protocol), Path(output)
    with blame(source, UnsuitableProtocol):
        comparison = compare_schemes(load_protocol(source), progress)
    schemes, titled = [], {}
    for name, volume in comparison.maps.items():
        path, g = folder / f"gfactor_{name.lower()}.nii.gz", volume.data[comparison.brain]
        write_volume(path, volume)
        schemes.append(SchemeGFactor(name, float(g.mean()), float(g.max()), path))
        titled[f"{name}\nmean {g.mean():.2f}, maximum {g.max():.2f}"] = volume
    draw_g_factors(folder / "gfactor.png", titled, comparison.brain)
    return GFactors(tuple(schemes), folder / "gfactor.png", comparison.notes)
