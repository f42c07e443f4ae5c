"""Noise and multipath, and the files that describe them."""
