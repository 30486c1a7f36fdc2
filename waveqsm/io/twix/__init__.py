"""Siemens raw data: VB, VD/VE and XA twix files, from product and Pulseq sequences."""

from waveqsm.io.twix.scans import read_scans
from waveqsm.io.twix.summary import read_header, read_identity

__all__ = ["read_header", "read_identity", "read_scans"]
