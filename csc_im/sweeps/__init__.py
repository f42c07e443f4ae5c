"""The sweeps, one in each file."""
