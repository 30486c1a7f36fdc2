"""What each output's JSON sidecar says: its units, its sources and every resolved setting."""

from collections.abc import Sequence
from pathlib import Path

from recon.result import Diagnostics, Movement, WaveFit
from waveqsm.model.readout import Distortion
from waveqsm.model.results import ChiMap, OrientationResult
from waveqsm.pipeline.sources import OrientationInput
from waveqsm.qc.assessment import Assessment, of_field, of_image

Sidecar = dict[str, object]


def for_echo(
    source: OrientationInput, orientation: OrientationResult, echo: int, units: str
) -> Sidecar:
    """`echo` counts from 0."""
    image, diagnostics = orientation.imaged.image, orientation.imaged.diagnostics
    return {
        "Units": units,
        **({"EchoTime": image.echo_times_s[echo]} if image.echo_times_s else {}),
        "MagneticFieldStrength": image.field_strength_t,
        **({"Manufacturer": "Siemens"} if orientation.imaged.sign_known else {}),  # fixes the sign
        **({"ReadoutHzPerVoxel": hz[echo]} if (hz := image.readout_hz_per_voxel) else {}),
        "SkullStripped": False,
        "Input": orientation.description,
        **(_reconstruction(diagnostics, echo) if diagnostics else {}),
        "Settings": _settings(source, leave_out={"phase", "inversion", "outputs"}),
        "PhaseNegated": orientation.negated,
        "Warnings": of_image(orientation.imaged).all_warnings,
        "Notes": orientation.imaged.notes,
    }


def for_field(source: OrientationInput, orientation: OrientationResult, units: str) -> Sidecar:
    image = orientation.imaged.image
    return {
        "Units": units,
        "EchoTimesUsed": image.echo_times_s,
        "MagneticFieldStrength": image.field_strength_t,
        "SkullStripped": True,
        "Input": orientation.description,
        "PhaseNegated": orientation.negated,
        "B0Direction": orientation.field.b0_direction if orientation.field else None,
        **_distortion(orientation.field.distortion if orientation.field else None),
        "PoseFromFirstRun": orientation.pose.matrix.tolist() if orientation.pose else None,
        "Settings": _settings(source, leave_out={"inversion", "outputs"}),
        "Warnings": of_field(orientation.field).all_warnings if orientation.field else (),
    }


def _distortion(found: Distortion | None) -> Sidecar:
    if found is None:
        return {}
    return {
        "DistortionUndone": found.is_undone,
        "LargestDisplacementMm": found.largest_mm,
        "PileUp": found.pile_up,
        "FatRemovedMl": found.fat_ml,
    }


def for_mask(description: str) -> Sidecar:
    return {"Type": "Brain", "Description": description}


def for_map(
    sources: Sequence[OrientationInput],
    runs: Sequence[int],
    mapped: ChiMap,
    assessment: Assessment,
) -> Sidecar:
    protocol = sources[0].protocol
    reference = "given region" if protocol.phase.reference_region else "whole-brain mean"
    return {
        "Units": "ppm",
        "SkullStripped": True,
        "Inputs": {f"run-{run}": one.description for run, one in zip(runs, sources, strict=True)},
        "B0Directions": mapped.b0_directions,
        "OrientationWeights": mapped.orientation_weights,
        "PhaseNegated": bool(mapped.negated or protocol.phase.flip_sign),
        "Reference": reference if mapped.csf is None else "ventricular CSF",
        "Method": protocol.inversion.method,
        "MethodSettings": dict(mapped.settings),
        **({"Model": mapped.model} if mapped.model else {}),
        "Settings": _settings(sources[0], leave_out=set()),
        "Warnings": assessment.warnings,
        "Notes": assessment.notes,
    }


def _reconstruction(diagnostics: Diagnostics, echo: int) -> Sidecar:
    return {
        "Solver": diagnostics.solver,
        "Acceleration": diagnostics.acceleration,
        "VirtualCoils": len(diagnostics.coil_preview),
        "NoiseWhitened": diagnostics.whitened,
        "MeanIterations": diagnostics.mean_iterations,
        "AutoPSF": _wave_fit(diagnostics.wave_fits[echo]) if diagnostics.wave_fits else None,
        "FieldChangesCorrected": diagnostics.field_trace is not None,
        "Movement": _movement(diagnostics.movement) if diagnostics.movement else None,
    }


def _movement(movement: Movement) -> Sidecar:
    return {
        "TimeSeconds": movement.time_s,
        "ScanSeconds": movement.duration_s,
        "ShiftMillimetres": movement.shift_mm,
        "Corrected": movement.corrected,
    }


def _wave_fit(fit: WaveFit) -> Sidecar:
    return {
        "Gain": fit.gain,
        "DelaySeconds": fit.delay_s,
        "FrequencyRatio": fit.frequency_ratio,
        "SwappedAxes": fit.swapped_axes,
        "ResidualBefore": fit.residual_before,
        "ResidualAfter": fit.residual_after,
        "ResidualExpected": fit.residual_expected,
    }


def _settings(source: OrientationInput, leave_out: set[str]) -> object:
    """Return the protocol with its defaults filled in, and each file by its name alone."""

    def plain(value: object) -> object:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return source.identity.redact(value.name) if isinstance(value, Path) else value

    return plain(source.protocol.model_dump(exclude={"simulation", *leave_out}, by_alias=True))
