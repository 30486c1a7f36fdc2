"""Siemens raw data to quantitative susceptibility maps."""
