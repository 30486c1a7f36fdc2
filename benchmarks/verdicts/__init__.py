"""Verdicts beside the true error of the maps that they judge."""
