"""Raw data, BIDS or DICOM to susceptibility maps."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from waveqsm.api.arguments import map_protocol
from waveqsm.api.paths import Paths, as_paths, optional_path
from waveqsm.io.dicom import Destination, check_accession, parse_destination, require_dicom
from waveqsm.io.protocol import with_settings
from waveqsm.model.errors import InputError, PacsError
from waveqsm.model.progress import Progress, silent
from waveqsm.pipeline import cluster
from waveqsm.pipeline.dry_run import rehearse, scratch_folder
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import find_subjects
from waveqsm.pipeline.models import check_model
from waveqsm.pipeline.plan import Plan
from waveqsm.pipeline.process import Output, refuse_failed_maps, working_in
from waveqsm.pipeline.products import check_atlas
from waveqsm.pipeline.sources import Subject
from waveqsm.pipeline.study import Study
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
    swi: bool = False,
    atlas: str | Path | None = None,
    method: str | None = None,
    weights: str | Path | None = None,
    device: str | None = None,
    dicom: bool = False,
    send: str | None = None,
    accession: str = "",
    scheduler: str | None = None,
    settings: Mapping[str, object] | None = None,
    participant_labels: str | Sequence[str] = (),
    jobs: int = 1,
    dry_run: bool = False,
    strict: bool = False,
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

    `swi` adds SWI and its projection. `atlas` is a label image in MNI space, for regional values.
    `settings` overrides the protocol's keys, as in {"phase.background": "pdf"}.
    `participant_labels` chooses subjects, and up to `jobs` of them are mapped at once. A subject
    that fails stops no other: its error is raised at the end. `strict` raises VerdictError if a
    map fails its checks. `dry_run` writes nothing, and returns the outputs that there would be,
    with the plan as their notes.
    """
    paths, named = as_paths(inputs), [scans] if isinstance(scans, str) else scans
    resolved = map_protocol(
        protocol,
        mask=mask,
        labels=labels,
        swi=swi,
        atlas=atlas,
        method=method,
        weights=weights,
        device=device,
        b0_direction=b0_direction,
    )
    resolved = with_settings(resolved, settings or {})
    check_model(resolved.inversion, here=not scheduler)
    check_atlas(resolved)
    resolved = resolved.replacing("sequence", file=optional_path(sequence))
    destination = None if send is None else parse_destination(send)
    if dicom or destination:
        require_dicom()
    check_accession(accession)
    if accession and not (dicom or destination):
        raise InputError("An accession number goes into DICOM files only. Add --dicom or --send.")
    if jobs < 1:
        raise InputError(f"{jobs} jobs would map nothing. Give 1 or more.")
    if not paths:
        raise InputError("No input was given. Give twix files, or a folder.")
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")

    root = Path(output).absolute()
    chosen = [participant_labels] if isinstance(participant_labels, str) else participant_labels

    def subjects_of(study: Study) -> dict[str, Subject]:
        study.folder.log.redact(filter(None, [*paths, resolved.sequence.file]))
        subjects = study.choose(find_subjects(paths, resolved, study.folder, named), chosen, root)
        if accession and len(subjects) > 1:
            raise InputError(
                f"An accession number is one subject's, and the input has {len(subjects)}. "
                "Run them one at a time."
            )
        return subjects

    if dry_run:
        with scratch_folder(root, progress) as scratch:
            study = Study(scratch, paths)
            rehearse(study, subjects_of(study), root, jobs)
        study.raise_failures()
        return tuple(study.outputs)

    folder = Folder(Path(output), progress)
    study = Study(folder, paths)

    def export(plan: Plan) -> None:
        if dicom or destination:
            dicom_outbox.export(plan, folder, destination, accession)

    where = cluster.connect(scheduler) if scheduler else nullcontext(run_here)
    with where as runner, working_in(folder, failure_page=True) as on_the_page:
        study.map(subjects_of(study), runner, jobs, then=export)
        on_the_page += study.nameless_failures
    if study.failures and study.outputs:  # one subject's failure keeps no other from the PACS
        with suppress(PacsError):
            _send(folder, destination)
    study.raise_failures()
    _send(folder, destination)
    if strict:
        refuse_failed_maps({one.label: one.verdict for one in study.outputs}, folder)
    return tuple(study.outputs)


def _send(folder: Folder, destination: Destination | None) -> None:
    if destination:
        with folder.log.heartbeat(), folder.exclusive():
            dicom_outbox.deliver_patiently(folder, destination)
