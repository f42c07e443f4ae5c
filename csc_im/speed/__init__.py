"""The benchmark, the NumPy chain that it is measured against, and compiling ahead of time."""
