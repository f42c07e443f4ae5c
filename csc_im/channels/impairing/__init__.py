"""Multipath, targets, hardware and noise, applied to a stream of samples."""
