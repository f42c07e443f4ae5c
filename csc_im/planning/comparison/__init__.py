"""This package implements ``compare``, which measures chirps beside their rivals on realistic hardware."""
