"""Write a protocol as a Pulseq file, for a site that has no vendor's wave sequence."""

from pathlib import Path

from waveqsm.io.protocol import load_protocol
from waveqsm.model.errors import InputError, blame


def export_sequence(protocol: str | Path, output: str | Path) -> Path:
    """Write the scan that a protocol's [simulation] and [wave] describe, and return its path.

    `protocol` is a TOML file or the name of a preset. The file passes PyPulseq's timing check.
    No such file has been run on a scanner.
    """
    from waveqsm.io.pulseq.export import write_sequence
    from waveqsm.io.pulseq.shots import UnplayableError
    from waveqsm.simulate.sampling import all_lines, is_imaged

    settings, output = load_protocol(protocol), Path(output)
    scan = settings.simulation
    if scan is None or scan.sequence_file:
        raise InputError(
            f"{protocol} describes no scan to export. Give it a [simulation] table with matrix, "
            "fov_mm, echo_times_ms and readout_ms, and without a sequence_file."
        )
    if settings.wave and settings.wave.trajectory_file:
        raise InputError(
            f"{protocol} gives a measured wave, which is what gradients played and not what to "
            "ask of them. Give [wave] amplitude_mT_m and cycles in place of trajectory_file."
        )
    if output.suffix != ".seq":
        raise InputError(f"{output} is no name for a Pulseq file. Give one that ends in .seq.")
    counts = scan.matrix[1:]
    lines = all_lines(counts, scan.partial_fourier)
    with blame(protocol, UnplayableError):
        write_sequence(output, scan, settings.wave, lines[is_imaged(lines, counts, scan)])
    return output
