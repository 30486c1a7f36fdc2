"""One function a command. `waveqsm` re-exports them."""
