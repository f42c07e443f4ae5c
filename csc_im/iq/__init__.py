"""Recordings of IQ samples and of sound, and streams of them, in and out. Nothing here knows of packets."""
