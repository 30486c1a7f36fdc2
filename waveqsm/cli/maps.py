"""Commands that start from NIfTI images."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import waveqsm
from waveqsm.cli import options
from waveqsm.cli.terminal import say, say_where, showing, warn

_Files = list[Path] | None


def qsm(
    output: options.Folder,
    mag: Annotated[_Files, Option(metavar="FILE", help="Magnitude: 4D, or one per echo.")] = None,
    phase: Annotated[_Files, Option(metavar="FILE", help="Phase: 4D, or one per echo.")] = None,
    real: Annotated[_Files, Option(metavar="FILE", help="Real part, for use with --imag.")] = None,
    imag: Annotated[_Files, Option(metavar="FILE", help="Imaginary part.")] = None,
    te: Annotated[
        list[str] | None, Option(metavar="MS,MS", help="Echo times, if no sidecar has them.")
    ] = None,
    b0: Annotated[
        float | None, Option(metavar="TESLA", help="Field strength, if no sidecar has it.")
    ] = None,
    b0_dir: options.B0Direction = None,
    mask: options.Mask = None,
    labels: options.Labels = None,
    atlas: options.Atlas = None,
    swi: options.Swi = False,
    method: options.Method = None,
    weights: options.Weights = None,
    device: options.Device = None,
    protocol: options.Protocol = None,
    set_: options.Set = None,
) -> None:
    """Magnitude and phase images to a map."""
    with showing() as progress:
        done = waveqsm.qsm(
            magnitude=mag or (),
            phase=phase or (),
            real=real or (),
            imaginary=imag or (),
            te_ms=options.numbers(",".join(te or ()), "--te"),
            b0_t=b0,
            b0_direction=options.b0_direction(b0_dir),
            mask=mask,
            labels=labels,
            atlas=atlas,
            swi=swi,
            method=method,
            weights=weights,
            device=device,
            protocol=protocol,
            settings=options.settings(set_),
            output=output,
            progress=progress,
        )
    say_where(done)


def invert(
    fields: Annotated[
        list[Path], Argument(metavar="FIELD_PPM...", help="Tissue fields, one per orientation.")
    ],
    output: Annotated[Path, Option("-o", "--output", metavar="CHI.nii.gz", help="The map.")],
    mask: Annotated[Path, Option(metavar="FILE", help="The voxels where the fields are valid.")],
    te: Annotated[float, Option(metavar="MS", help="The echo time.")],
    b0: Annotated[float, Option(metavar="TESLA", help="The field strength.")],
    mag: Annotated[_Files, Option(metavar="FILE", help="Magnitude: one, or one per field.")] = None,
    b0_dir: Annotated[
        list[str] | None,
        Option(metavar="X,Y,Z", help="B0 in voxel axes, one per field. Default: from the affine."),
    ] = None,
    method: options.Method = None,
    weights: options.Weights = None,
    device: options.Device = None,
    set_: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME=VALUE",
            help="Override a method's setting, such as damping, the Tikhonov weight. Repeatable.",
        ),
    ] = None,
) -> None:
    """Tissue fields in ppm to a map."""
    settings = {}
    for name, text in options.pairs(set_, "--set", "NAME=VALUE, such as damping=0.01").items():
        if len(values := options.numbers(text, f"--set {name}")) != 1:
            raise waveqsm.InputError(f"--set {name}={text} is not one number. Use a decimal point.")
        settings[name] = values[0]
    with showing() as progress:
        done = waveqsm.invert(
            fields,
            mask=mask,
            magnitude=mag,
            te_ms=te,
            b0_t=b0,
            b0_directions=[options.numbers(text, "--b0-dir") for text in b0_dir or ()] or None,
            method=method or "ndi",
            settings=settings,
            weights=weights,
            device=device or "cpu",
            output=output,
            progress=progress,
        )
    warn(done.warnings)
    say(f"map: {done.map}")


def compare(
    map: Annotated[Path, Argument(help="The map to score, in ppm.")],
    reference: Annotated[Path, Argument(help="The map to score it against.")],
    mask: Annotated[Path, Option(metavar="FILE", help="The voxels to score.")],
    as_json: options.Json = False,
) -> None:
    """Score a map against a reference."""
    scores = waveqsm.compare(map, reference, mask=mask)
    say(
        json.dumps(asdict(scores))
        if as_json
        else f"NRMSE {scores.nrmse_percent:.1f}%  slope {scores.slope:.3f}  "
        f"HFEN {scores.hfen:.1f}%  SSIM {scores.ssim:.3f}  XSIM {scores.xsim:.3f}"
    )
