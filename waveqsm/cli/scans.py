"""Commands on single raw scans, real and simulated."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import waveqsm
from waveqsm.cli import options
from waveqsm.cli.terminal import say, say_where, showing


def recon(
    scan: Annotated[Path, Argument(metavar="SCAN.dat", help="A twix or MRD file.")],
    output: options.Folder,
    ref: Annotated[
        Path | None,
        Option(metavar="REF.dat", help="The reference (ACS) scan. Default: SCAN_ref.dat."),
    ] = None,
    seq: options.Sequence = None,
    protocol: options.Protocol = None,
    export_bart: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Also write k-space, coil maps and PSF for `bart wave`."),
    ] = None,
) -> None:
    """A raw scan to magnitude and phase images."""
    with showing() as progress:
        done = waveqsm.reconstruct(
            scan,
            reference=ref,
            sequence=seq,
            protocol=protocol,
            output=output,
            export_bart=export_bart,
            progress=progress,
        )
    say_where(done)


def info(
    file: Annotated[Path, Argument(help="A twix or MRD file.")],
    seq: options.Sequence = None,
    protocol: options.Protocol = None,
    as_json: options.Json = False,
) -> None:
    """Describe a raw file, without patient identifiers."""
    facts = waveqsm.info(file, sequence=seq, protocol=protocol).as_dict()
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        say(f"{name:<{max(map(len, facts))}}  {_spell(value)}")


def simulate(
    protocol: options.Simulated,
    output: options.Folder,
    orientations: Annotated[
        int | None, Option(metavar="N", help="Default: as many as the protocol has.")
    ] = None,
) -> None:
    """Write simulated raw files, their protocol and their ground truth."""
    with showing() as progress:
        done = waveqsm.simulate_scans(
            protocol, output, orientations=orientations, progress=progress
        )
    for path in (*done.scans, done.protocol, done.truth):
        say(str(path))


def gfactor(protocol: options.Simulated, output: options.Folder) -> None:
    """Compare the g-factors of wave, 2D-CAIPI and SENSE."""
    with showing() as progress:
        done = waveqsm.gfactor(protocol, output, progress=progress)
    for note in done.notes:
        say(note)
    for scheme in done.schemes:
        say(f"{scheme.name:<10}  mean g {scheme.mean:.2f}  maximum g {scheme.maximum:.2f}")
    say(f"figure: {done.figure}")


def export_seq(
    protocol: options.Simulated,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE.seq", help="The sequence.")],
) -> None:
    """Write a protocol as a Pulseq file. None has been run on a scanner."""
    say(f"sequence: {waveqsm.export_sequence(protocol, output)}")


def _spell(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_spell(item)}" for name, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        is_nested = any(isinstance(item, list | tuple | str) for item in value)
        return ("; " if is_nested else ", ").join(map(_spell, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)
