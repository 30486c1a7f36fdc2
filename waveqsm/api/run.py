"""Raw data, BIDS or DICOM to susceptibility maps."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from waveqsm.api.arguments import map_protocol
from waveqsm.api.paths import Paths, as_paths, optional_path
from waveqsm.io.dicom import Destination, check_accession, parse_destination, require_dicom
from waveqsm.model.errors import InputError, PacsError
from waveqsm.model.progress import Progress, silent
from waveqsm.pipeline import cluster
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import find_subjects
from waveqsm.pipeline.models import check_model
from waveqsm.pipeline.process import Output, process, working_in
from waveqsm.pipeline.tasks import run_here
from waveqsm.site import dicom_outbox


def run(
    inputs: Paths,
    *,
    protocol: str | Path | None = None,
    sequence: str | Path | None = None,
    scans: str | Sequence[str] = (),
    b0_direction: Sequence[float] | None = None,
    mask: str | Path | None = None,
    labels: str | Path | None = None,
    method: str | None = None,
    weights: str | Path | None = None,
    device: str | None = None,
    dicom: bool = False,
    send: str | None = None,
    accession: str = "",
    scheduler: str | None = None,
    output: str | Path,
    progress: Progress = silent,
) -> tuple[Output, ...]:
    """Map each subject in twix files, or in folders of twix, BIDS or DICOM files.

    Each imaging scan of a subject is one head orientation, and the first sets the grid. A call
    goes on from what an earlier one left in the folder `output`. `sequence`, `mask`, `labels`,
    `method`, `weights` and `device` take the place of the protocol's. `dicom` writes DICOM series
    too, and `send` stores them at AET@host:port, raising PacsError if it cannot. `scheduler` is a
    Dask address. `b0_direction` is B0 in the first orientation's voxel axes, for images in which
    it does not lie along the affine's z. `scans` names the scans to take from a folder of images,
    in place of those that suit QSM best. `accession` is the DICOM accession number of one subject.
    """
    paths, named = as_paths(inputs), [scans] if isinstance(scans, str) else scans
    settings = map_protocol(
        protocol,
        mask=mask,
        labels=labels,
        method=method,
        weights=weights,
        device=device,
        b0_direction=b0_direction,
    )
    check_model(settings.inversion, here=not scheduler)
    settings = settings.replacing("sequence", file=optional_path(sequence))
    destination = None if send is None else parse_destination(send)
    if dicom or destination:
        require_dicom()
    check_accession(accession)
    if accession and not (dicom or destination):
        raise InputError("An accession number goes into DICOM files only. Add --dicom or --send.")
    if not paths:
        raise InputError("No input was given. Give twix files, or a folder.")
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")

    folder, outputs = Folder(Path(output), progress), []
    folder.log.redact(filter(None, [*paths, settings.sequence.file]))
    where = cluster.connect(scheduler) if scheduler else nullcontext(run_here)
    try:
        with where as runner, working_in(folder, failure_page=True):
            subjects = find_subjects(paths, settings, folder, named)
            if accession and len(subjects) > 1:
                raise InputError(
                    f"An accession number is one subject's, and the input has {len(subjects)}. "
                    "Run them one at a time."
                )
            for plan, done in process(subjects, folder, to_map=True, runner=runner):
                if dicom or destination:
                    dicom_outbox.export(plan, folder, destination, accession)
                outputs.append(done)
    except InputError:
        if outputs:  # one subject's failure keeps no other from the PACS
            with suppress(PacsError):
                _send(folder, destination)
        raise
    _send(folder, destination)
    return tuple(outputs)


def _send(folder: Folder, destination: Destination | None) -> None:
    if destination:
        with folder.log.heartbeat(), folder.exclusive():
            dicom_outbox.deliver_patiently(folder, destination)
