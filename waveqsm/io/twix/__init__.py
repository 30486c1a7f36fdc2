"""Siemens raw data: VB, VD/VE and XA twix files, from product and Pulseq sequences."""

from waveqsm.io.twix.scan_header import read_header, read_identity
from waveqsm.io.twix.scans import read_scans

__all__ = ["read_header", "read_identity", "read_scans"]
