"""`python -m waveqsm` is the `waveqsm` command."""

from waveqsm.cli import main

main()
