"""What is made beside the map: SWI, an atlas's labels, and the table of regional values."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from waveqsm.io import store
from waveqsm.io.atlas import read_atlas
from waveqsm.io.derivative import Names, sidecar_of, write_image
from waveqsm.io.dicom.geometry import slice_axis
from waveqsm.io.nifti import read_volume
from waveqsm.io.tables import write_table
from waveqsm.io.template import read_template, template_file
from waveqsm.model.atlas import Atlas, Labels, Warp
from waveqsm.model.errors import InputError, PhaseError, blame
from waveqsm.model.progress import Progress
from waveqsm.model.results import ChiMap, ImageResult
from waveqsm.model.swi import Swi
from waveqsm.model.volume import TissueField, Volume
from waveqsm.pipeline.sources import OrientationInput
from waveqsm.protocol import Protocol
from waveqsm.qc.assessment import Findings, of_atlas

IN_MNI_SHARE = 0.7  # of the labelled voxels; atlases reach a little beyond the template's brain

Rows = list[dict[str, str]]


@dataclass(frozen=True, eq=False)
class Products:
    swi: Swi | None = None
    labels: Labels | None = None  # an atlas's, on the map's grid
    regions: Rows | None = None
    findings: Findings = Findings()  # noqa: RUF009 - frozen


def check_atlas(protocol: Protocol) -> None:
    """Refuse an atlas that cannot be used, before any work is done."""
    if (path := protocol.outputs.atlas) is None:
        return
    from waveqsm.phase.grids import resample

    if protocol.phase.labels:
        raise InputError(
            "Both an atlas and labels were given, and there is one table of regional values. "
            "Give one of them."
        )
    atlas, template = read_atlas(path), read_volume(template_file("t1"))
    labelled = atlas.labels != 0
    brain = resample(template.data, template.affine, labelled.shape, atlas.affine, order=0) > 0
    if (share := brain[labelled].mean()) < IN_MNI_SHARE:
        raise InputError(
            f"{path} is not in MNI space: {share:.0%} of its labelled voxels lie in the template's "
            "brain. Give an MNI152 atlas, or give labels drawn on the scan with --labels."
        )


def make_swi(imaged: Path, field: Path, mapped: Path, progress: Progress) -> Swi:
    from waveqsm.phase.swi import susceptibility_weighted

    image, tissue = store.load(imaged, ImageResult).image, store.load(field, TissueField)
    return susceptibility_weighted(
        image, tissue, store.load(mapped, ChiMap), slice_axis(image.affine)
    )


def make_warp(field: Path, mapped: Path, progress: Progress) -> Warp:
    from waveqsm.phase.mni.warp import fit_warp

    progress("Registering the template", 0, 1)
    warp = fit_warp(store.load(field, TissueField), store.load(mapped, ChiMap), read_template())
    progress("Registering the template", 1, 1)
    return warp


def gather(
    protocol: Protocol, mapped: ChiMap, field: Path, swi: Path | None, warp: Path | None
) -> Products:
    """Load or work out each product that the protocol asks for."""
    from waveqsm.phase.regions import labels_on_grid

    weighted = store.load(swi, Swi) if swi else None
    if drawn := protocol.phase.labels:
        with blame(drawn, PhaseError):
            labels = labels_on_grid(read_volume(drawn), mapped.mask.shape, mapped.affine)
            return Products(weighted, regions=_rows(mapped, labels))
    if not (warp and protocol.outputs.atlas):
        return Products(weighted)
    from waveqsm.phase.mni.warp import carry_labels

    atlas, fitted = read_atlas(protocol.outputs.atlas), store.load(warp, Warp)
    labels = carry_labels(atlas, fitted, store.load(field, TissueField).brain_mask, mapped.affine)
    findings = of_atlas(atlas, fitted)
    if not labels[mapped.mask].any():
        missed = "No region of the atlas lies in the map, so there is no table of regional values."
        return Products(weighted, labels, None, findings + Findings(warnings=(missed,)))
    return Products(weighted, labels, _atlas_rows(mapped, labels, atlas), findings)


def write_products(
    names: Names, source: OrientationInput, mapped: ChiMap, made: Products
) -> list[Path]:
    """Write what there is, and remove what an earlier command made for another map."""
    written = []
    about: dict[str, object] = {"Sources": [f"bids::{names.map.relative_to(names.root)}"]}
    if made.swi:
        of_swi = about | {"Units": "arbitrary", "SkullStripped": False}
        slab = {"SlabThickness": made.swi.slab_mm, "SlabAxis": "ijk"[made.swi.slab_axis]}
        written += write_image(names.swi, Volume(made.swi.image, mapped.affine), of_swi)
        written += write_image(names.minip, Volume(made.swi.minip, mapped.affine), of_swi | slab)
    if made.labels is not None and (atlas := source.protocol.outputs.atlas):
        of_labels = about | {
            "Atlas": source.identity.redact(atlas.name),
            "Template": "MNI152NLin2009aSym",
            "Warnings": made.findings.all_warnings,
        }
        written += write_image(names.labels, Volume(made.labels, mapped.affine), of_labels)
    if mapped.csf is not None:
        of_csf = about | {"Type": "ROI", "Description": "The CSF whose mean is the map's zero"}
        written += write_image(names.csf_mask, Volume(mapped.csf, mapped.affine), of_csf)
    if made.regions:
        write_table(names.regions, made.regions)
        written.append(names.regions)
    images = [names.swi, names.minip, names.labels, names.csf_mask]
    for path in {names.regions, *images, *map(sidecar_of, images)} - set(written):
        path.unlink(missing_ok=True)
    return written


def _rows(mapped: ChiMap, labels: Labels) -> Rows:
    from waveqsm.phase.regions import regional_values

    regions = regional_values(mapped.chi_ppm, mapped.mask, labels, mapped.affine)
    return [{key: str(round(value, 6)) for key, value in asdict(one).items()} for one in regions]


def _atlas_rows(mapped: ChiMap, labels: Labels, atlas: Atlas) -> Rows:
    """Add each region's name, and its volume with the part in which the map is unknown."""
    numbers, counts = np.unique(labels[labels != 0], return_counts=True)
    volumes_ml = counts * abs(np.linalg.det(mapped.affine[:3, :3])) / 1000
    whole_ml = dict(zip(numbers.tolist(), volumes_ml.tolist(), strict=True))
    rows = _rows(mapped, labels)
    for row in rows:
        row["name"] = atlas.names.get(int(row["label"]), "")
        row["whole_volume_ml"] = str(round(whole_ml[int(row["label"])], 6))
    return rows
