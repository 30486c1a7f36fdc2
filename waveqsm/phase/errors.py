"""The error that phase processing raises."""


class PhaseError(ValueError):
    """The images cannot be processed. The text gives the cause and the remedy."""
