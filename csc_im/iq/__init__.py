"""Recordings of IQ samples, in and out. Nothing here knows of packets."""
