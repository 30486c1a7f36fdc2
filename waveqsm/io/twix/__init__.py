"""Siemens raw data: VB, VD/VE and XA twix files. Only `waveqsm.io.raw` imports this package."""
