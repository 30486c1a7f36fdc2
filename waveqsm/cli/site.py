"""Commands that take the whole way from scans to maps."""

import signal
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import waveqsm
from waveqsm.cli import options
from waveqsm.cli.terminal import say, say_where, showing


def demo(output: options.Folder) -> None:
    """Simulate three orientations, map them and score the map."""
    with showing() as progress:
        done = waveqsm.demo(output, progress=progress)
    say_where(done.output)
    say(f"Against the truth: NRMSE {done.nrmse_percent:.1f}%, slope {done.slope:.2f}")


def run(
    inputs: Annotated[
        list[Path], Argument(metavar="INPUT...", help="Twix files; a twix, BIDS or DICOM folder.")
    ],
    output: options.Folder,
    protocol: options.Protocol = None,
    seq: options.Sequence = None,
    scan: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="The image series to map: a number, protocol name or BIDS entity. Repeatable.",
        ),
    ] = None,
    b0_dir: options.B0Direction = None,
    mask: options.Mask = None,
    labels: options.Labels = None,
    atlas: options.Atlas = None,
    swi: options.Swi = False,
    method: options.Method = None,
    weights: options.Weights = None,
    device: options.Device = None,
    dicom: options.Dicom = False,
    send: options.Send = None,
    accession: Annotated[
        str, Option(metavar="NUMBER", help="The accession number for the DICOM files.")
    ] = "",
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the stages on this Dask scheduler.")
    ] = None,
    set_: options.Set = None,
    participant_label: Annotated[
        list[str] | None, Option(metavar="ID", help="Map this subject only. Repeatable.")
    ] = None,
    jobs: Annotated[int, Option(metavar="N", help="Map up to this many subjects at once.")] = 1,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Say what would be done, and write nothing.")
    ] = False,
    strict: Annotated[
        bool, Option("--strict", help="Exit with status 4 if a map fails its checks.")
    ] = False,
) -> None:
    """Raw data, BIDS or DICOM to a map for each subject."""
    with showing() as progress:
        subjects = waveqsm.run(
            inputs,
            protocol=protocol,
            sequence=seq,
            scans=scan or (),
            b0_direction=options.b0_direction(b0_dir),
            mask=mask,
            labels=labels,
            atlas=atlas,
            swi=swi,
            method=method,
            weights=weights,
            device=device,
            dicom=dicom,
            send=send,
            accession=accession,
            scheduler=scheduler,
            settings=options.settings(set_),
            participant_labels=participant_label or (),
            jobs=jobs,
            dry_run=dry_run,
            strict=strict,
            output=output,
            progress=progress,
        )
    if not dry_run:
        say_where(*subjects)


def watch(
    inbox: Annotated[Path, Argument(help="The folder that the scanner exports to.")],
    output: options.Folder,
    protocol: options.Protocol = None,
    rule: Annotated[
        list[str] | None,
        Option(metavar="PATTERN=PROTOCOL", help="The protocol for matching scans. Repeatable."),
    ] = None,
    dicom: options.Dicom = False,
    send: options.Send = None,
    settle_s: Annotated[
        float, Option(metavar="SECONDS", help="Open a file once it is unchanged for this long.")
    ] = 5.0,
    once: Annotated[bool, Option("--once", help="Map what is there, and exit.")] = False,
    strict: Annotated[
        bool, Option("--strict", help="With --once, a failure gives a failing status.")
    ] = False,
) -> None:
    """Map raw files as they arrive in a folder."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with showing() as progress:
            waveqsm.watch(
                inbox,
                protocol=protocol,
                rules=options.pairs(rule, "--rule", "PATTERN=PROTOCOL, such as 'wave*=wave.toml'"),
                dicom=dicom,
                send=send,
                settle_s=settle_s,
                once=once,
                strict=strict,
                output=output,
                progress=progress,
            )
    except KeyboardInterrupt:
        say("Stopped.")
