"""Kernels that work on streams of samples."""
