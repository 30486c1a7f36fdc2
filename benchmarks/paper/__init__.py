"""The experiments of Polak et al., on a simulated head and a real brain."""
