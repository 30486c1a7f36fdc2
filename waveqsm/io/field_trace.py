"""The field's changes during a scan, as a table."""

from pathlib import Path

from recon.result import Diagnostics
from waveqsm.io.atomic import write_text


def write_field_trace(path: Path, diagnostics: Diagnostics | None) -> list[Path]:
    """Write the trace and return its file. A steady scan has none, so an earlier one goes."""
    if not (trace := diagnostics and diagnostics.field_trace):
        path.unlink(missing_ok=True)
        return []
    columns = zip(trace.times_s, trace.offset_hz, trace.gradient_hz_per_m, strict=True)
    rows = ("\t".join(f"{value:.3f}" for value in row) + "\n" for row in columns)
    write_text(path, "time_s\toffset_hz\tgradient_hz_per_m\n" + "".join(rows))
    return [path]
