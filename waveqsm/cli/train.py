"""The command that trains a network."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import waveqsm
from waveqsm.cli import options
from waveqsm.cli.terminal import say, showing


def train(
    output: options.Folder,
    results: Annotated[
        list[Path] | None,
        Argument(
            metavar="[RESULTS]...", help="Output folders of `run`, with several orientations."
        ),
    ] = None,
    synthetic: Annotated[
        int, Option(metavar="HEADS", help="Train on this many random heads instead.")
    ] = 0,
    network: Annotated[str, Option(metavar="NAME", help="vandi, vandi-paper or unet.")] = "vandi",
    target: Annotated[
        str | None, Option(metavar="NAME", help="ndi (default) or cosmos, of all orientations.")
    ] = None,
    steps: Annotated[int, Option(metavar="N", help="How many gradient steps to take.")] = 3000,
    seed: Annotated[int, Option(metavar="N", help="Seeds every random choice.")] = 0,
    start_from: Annotated[
        str | None, Option(metavar="FILE", help="Weights to fine-tune, or the word shipped.")
    ] = None,
    device: options.Device = None,
) -> None:
    """Train VaNDI or the UNet. The same command resumes."""
    try:
        with showing() as progress:
            done = waveqsm.train(
                results or (),
                synthetic=synthetic,
                network=network,
                target=target,
                steps=steps,
                seed=seed,
                start_from=start_from,
                device=device or "cpu",
                output=output,
                progress=progress,
            )
    except KeyboardInterrupt:
        say("Stopped. The same command goes on from the last checkpoint.")
        raise Exit(130) from None
    say(f"weights: {done.weights}")
    say(f"plot: {done.plot}")
