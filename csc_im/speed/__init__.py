"""The benchmark, and the NumPy chain that it is measured against."""
