"""DICOM series of a finished map, and the outbox from which each reaches a PACS once."""

import time
from pathlib import Path

from pydantic import Field

from waveqsm.io import dicom, store
from waveqsm.io.fingerprint import digest
from waveqsm.io.records import Record, read_record, write_record
from waveqsm.model.results import ChiMap
from waveqsm.model.swi import Swi
from waveqsm.model.volume import TissueField, Volume
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.outputs import Receipt
from waveqsm.pipeline.plan import Plan
from waveqsm.pipeline.tasks import outstanding, run_here

PAUSES_S = (2.0, 8.0, 20.0)


class Parcel(Record):
    """One series on its way to one destination."""

    accepted: list[str] = Field(default_factory=list)
    delivered: bool = False


def export(
    plan: Plan, folder: Folder, destination: dicom.Destination | None, accession: str = ""
) -> None:
    """Write the map, its magnitude and any SWI, and put them in the destination's outbox."""
    assert plan.map is not None
    run_here(outstanding([plan.map, plan.fields[0]]), folder.log)  # if the store was damaged
    first, count = plan.subject.sources[0], len(plan.runs)
    mapped = store.load(plan.map.path, ChiMap)
    magnitude = store.load(plan.fields[0].path, TissueField).magnitude
    key = plan.map.path.stem.removeprefix("map-")
    if accession:  # a corrected number needs new UIDs, or a PACS would keep the old images
        key = digest(key, accession)
    orientations = f"{count} orientation{'s' * (count > 1)}"
    alarm = "FAILED CHECKS " * store.load(plan.outputs.path, Receipt).failed_a_check
    kinds: list[tuple[dicom.Kind, Volume, str]] = [
        ("map", Volume(mapped.chi_ppm, mapped.affine), f"{alarm}QSM {orientations}"),
        ("magnitude", Volume(magnitude, mapped.affine), f"QSM magnitude {orientations}"),
    ]
    if plan.swi:
        run_here(outstanding([plan.swi]), folder.log)
        swi = store.load(plan.swi.path, Swi)
        kinds += [
            ("swi", Volume(swi.image, swi.affine), f"{alarm}SWI {orientations}"),
            ("minip", Volume(swi.minip, swi.affine), f"{alarm}SWI minIP {swi.slab_mm:.3g} mm"),
        ]
    for kind, volume, description in kinds:
        series = folder.root / "dicom" / plan.names.stem / f"{count}-{key[:8]}-{kind}"
        dicom.write_series(series, volume, kind, first.identity, description, key, accession)
        if destination:
            parcel = series.with_name(f".{series.name}{_address(destination)}")
            if not parcel.exists():
                write_record(parcel, Parcel())


def deliver(folder: Folder, destination: dicom.Destination) -> None:
    """Send every image in the outbox that the PACS has not yet accepted. Raises PacsError.

    A series goes to the back when it is tried, so one that is refused holds up no other.
    """
    outbox = folder.root.glob(f"dicom/*/.[0-9]*{_address(destination)}")
    for path in sorted(outbox, key=lambda path: (path.stat().st_mtime_ns, path)):
        if not read_record(path, Parcel).delivered:
            series = path.with_name(path.name[1:].removesuffix(_address(destination)))
            _send(series, path, destination)
            folder.log.say(f"{series.parent.name}: sent {series.name} to {destination}")


def deliver_patiently(folder: Folder, destination: dicom.Destination) -> None:
    for pause_s in PAUSES_S:
        try:
            return deliver(folder, destination)
        except dicom.PacsError as error:
            folder.log.say(f"{error} Trying again in {pause_s:g} s.")
            time.sleep(pause_s)
    try:
        return deliver(folder, destination)
    except dicom.PacsError as error:
        raise dicom.PacsError(
            f"{error} The results are in {folder.root}, and the same command sends what is left."
        ) from error


def _send(series: Path, record: Path, destination: dicom.Destination) -> None:
    parcel = read_record(record, Parcel)
    write_record(record, parcel)  # to the back, and nothing is sent that could not be noted

    def accepted(image: Path) -> None:
        parcel.accepted.append(image.name)
        write_record(record, parcel)

    left = [image for image in sorted(series.glob("*.dcm")) if image.name not in parcel.accepted]
    dicom.send(left, destination, accepted)
    write_record(record, Parcel(delivered=True))


def _address(destination: dicom.Destination) -> str:
    return f".to-{digest(str(destination))[:8]}.json"
