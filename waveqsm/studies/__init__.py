"""Studies of a protocol or a simulation: g-factors, and scores against a truth."""
