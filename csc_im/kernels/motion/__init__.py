"""Kernels for range, velocity and angle from a burst of symbols."""
