"""This package holds the benchmark, the NumPy code that it compares with, and compilation ahead of time."""
