"""Kernels that map, spread and detect words."""
