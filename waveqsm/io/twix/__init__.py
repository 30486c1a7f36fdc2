"""Siemens raw data: VB, VD/VE and XA twix files, from product and Pulseq sequences."""

from waveqsm.io.twix.scans import read_scans
from waveqsm.io.twix.summary import check_complete, read_header

__all__ = ["check_complete", "read_header", "read_scans"]
