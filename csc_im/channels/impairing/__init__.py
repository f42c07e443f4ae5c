"""Applying multipath, radar targets, hardware impairments and noise to a stream of samples."""
