"""A raw scan to magnitude and phase images."""

from pathlib import Path

from waveqsm.api.paths import optional_path
from waveqsm.io.protocol import load_protocol
from waveqsm.io.raw import assemble_scans, open_raw
from waveqsm.model.progress import Progress, silent
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import named_reference, raw_sources
from waveqsm.pipeline.process import Output, process, working_in
from waveqsm.pipeline.sources import Subject


def reconstruct(
    scan: str | Path,
    *,
    reference: str | Path | None = None,
    sequence: str | Path | None = None,
    protocol: str | Path | None = None,
    output: str | Path,
    export_bart: str | Path | None = None,
    progress: Progress = silent,
) -> Output:
    """Reconstruct a twix or MRD file into the folder `output`.

    `reference` defaults to X_ref.dat beside X.dat, and else to the scan's own reference lines.
    `sequence` is the .seq file of a Pulseq scan. `protocol` is a TOML file or a preset's name.
    `export_bart` is a folder for k-space, coil maps and PSF, as `bart wave` takes them.
    """
    settings = load_protocol(protocol).replacing("sequence", file=optional_path(sequence))
    file = open_raw(Path(scan))
    reference = reference or named_reference(file.path)
    calibration = open_raw(Path(reference)) if reference else None
    sources = raw_sources(file, calibration, settings)
    is_foreign = calibration and calibration.header().identity.key != sources[0].identity.key
    warnings = ("The reference scan is of another patient or study.",) if is_foreign else ()
    subject = Subject(sources, warnings=warnings)
    folder = Folder(Path(output), progress)
    with working_in(folder, failure_page=False):
        ((_, done),) = process([subject], folder, to_map=False)
        if export_bart is not None:
            from waveqsm.pipeline.bart_export import export_to_bart

            scans = assemble_scans(file, calibration, settings)
            export_to_bart(scans, Path(export_bart), folder.log.progress)
    return done
