"""The one door to raw data, whatever its format."""

from waveqsm.io.twix import read_header, read_identity, read_scans

__all__ = ["read_header", "read_identity", "read_scans"]
