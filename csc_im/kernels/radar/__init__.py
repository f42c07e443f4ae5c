"""Kernels that scan delays and fit targets."""
