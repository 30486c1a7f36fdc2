"""The methods paragraph: what ran, and nothing else. [key] cites an entry of references.toml."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files

from recon.result import Diagnostics
from waveqsm import __version__
from waveqsm.model.results import ChiMap
from waveqsm.protocol import Protocol
from waveqsm.report.orientations import OrientationFigures

UNWRAPPING = {
    "path": "along a minimum spanning tree, in the manner of ROMEO [romeo]",
    "laplacian": "by the Laplacian method [laplacian]",
}
BACKGROUND = {"vsharp": "V-SHARP [vsharp]", "pdf": "projection onto dipole fields [pdf]"}
INVERSION = {
    "ndi": "nonlinear dipole inversion (NDI) [ndi]",
    "ndi-smooth": "nonlinear dipole inversion (NDI) [ndi] with a penalty on the squared gradient",
    "ndi-gradient": "nonlinear dipole inversion (NDI) [ndi], by plain gradient descent",
    "tkd": "truncated k-space division [tkd]",
    "l2": "closed-form L2 regularisation [l2]",
    "cosmos": "COSMOS [cosmos]",
    "fansi": "nonlinear total-variation inversion, in the manner of FANSI [fansi]",
    "medi": "morphology-enabled dipole inversion (MEDI) [medi]",
    "tgv": "total generalised variation [tgv]",
    "vandi": "variational nonlinear dipole inversion (VaNDI) [ndi]",
    "unet": "a 3D UNet that refines nonlinear dipole inversion [ndi]",
}
TRAINING_DATA = {
    "synthetic": "synthetic heads",
    "ndi": "NDI maps from several head orientations",
    "cosmos": "COSMOS maps",
}


@dataclass(frozen=True)
class Methods:
    text: str  # cites by number
    references: list[tuple[str, str]]  # (reference, DOI), in the order cited


def describe_methods(
    orientations: Sequence[OrientationFigures], mapped: ChiMap | None, protocol: Protocol
) -> Methods:
    sentences = [f"Data were processed with waveqsm {__version__}."]
    for orientation in orientations:
        if orientation.encoding:
            sentences += _reconstruction(orientation.encoding.diagnostics, protocol)
    if mapped:
        sentences += _phase(orientations, mapped, protocol)
        sentences += _inversion(mapped, protocol)
    return with_citations(" ".join(dict.fromkeys(sentences)))


def _reconstruction(diagnostics: Diagnostics, protocol: Protocol) -> Iterator[str]:
    if diagnostics.whitened:
        yield "The coils' noise was whitened."
    if len(diagnostics.coil_preview) > 1:
        yield "Coil maps were estimated by ESPIRiT [espirit]."
    kind = "Wave-CAIPI [wave]" if diagnostics.wave_fits else "Cartesian"
    prior = ", with L1-wavelet regularisation" if protocol.recon.l1_wavelet else ""
    if diagnostics.acceleration > 1.01:
        acceleration = f"accelerated {diagnostics.acceleration:.1f}-fold"
        yield f"{kind} data, {acceleration}, were reconstructed by SENSE{prior}."
    else:
        yield f"Fully sampled {kind} data were reconstructed{prior}."
    if diagnostics.wave_fits:
        yield "Gradient errors were fitted to the scan itself, in the manner of AutoPSF [autopsf]."
    if diagnostics.field_trace:
        yield "Changes of the field during the scan were fitted to the residual, and corrected."
    if diagnostics.movement and diagnostics.movement.corrected:
        yield "A sudden shift of the head was fitted to the residual, and corrected."


def _phase(
    orientations: Sequence[OrientationFigures], mapped: ChiMap, protocol: Protocol
) -> Iterator[str]:
    settings = protocol.phase
    if settings.mask:
        yield "The first orientation's brain mask was supplied."
    if not settings.mask or len(orientations) > 1:
        yield "Brain masks were found by a deformable surface, as in BET [bet], and by morphology."
    negated = "negated and " if settings.flip_sign or mapped.negated else ""
    yield f"Phase was {negated}unwrapped {UNWRAPPING[settings.unwrapping]}."
    if any(orientation.echo_count > 1 for orientation in orientations):
        yield "Frequency was fitted over the echoes."
    distortions = [one.distortion for one in orientations if one.distortion]
    if any(one.fat_ml for one in distortions):
        yield "Fat that was shifted along the readout was left out of the mask."
    if any(one.is_undone for one in distortions):
        yield "The distortion along the readout was undone with the scan's own field map."
    yield f"The background field was removed by {BACKGROUND[settings.background]}."
    if len(orientations) > 1:
        yield "Orientations were registered rigidly to the first with SimpleITK [simpleitk]."
    if min(mapped.orientation_weights, default=1) < 1:
        yield "Those with an excess of field on the dipole's null cone were given less weight."


def _inversion(mapped: ChiMap, protocol: Protocol) -> Iterator[str]:
    count = len(mapped.b0_directions)
    source = f"{count} head orientations" if count > 1 else "one head orientation"
    yield f"Susceptibility was found from {source} by {INVERSION[protocol.inversion.method]}."
    if mapped.settings.get("sparing_per_ppm"):
        yield "Its Tikhonov weight was lowered in strong sources by iterative reweighting."
    if mapped.model:
        data = TRAINING_DATA.get(mapped.model["Training"].get("target"), "other data")
        yield f"The network (checksum {mapped.model['Checksum']}) was last trained on {data}."
    region = "a supplied region" if protocol.phase.reference_region else "the brain"
    if mapped.csf is not None:
        region = "the lateral ventricles' CSF, found by its low R2* [csf]"
    yield f"Values are relative to the mean in {region}."
    if protocol.outputs.swi:
        yield "For SWI, the bias-corrected magnitude was weighted by the high-passed map [tswi]."
    if protocol.outputs.atlas:
        yield (
            "Regions were carried over from an atlas by affine and deformable registration of "
            "the ICBM 2009a symmetric template [icbm]."
        )


def with_citations(text: str) -> Methods:
    known = tomllib.loads(files(__package__).joinpath("references.toml").read_text("utf-8"))
    keys = list(dict.fromkeys(re.findall(r"\[(\w+)]", text)))
    for number, key in enumerate(keys, start=1):
        text = text.replace(f" [{key}]", f"\N{NO-BREAK SPACE}[{number}]")
    return Methods(text, [tuple(known[key]) for key in keys])
