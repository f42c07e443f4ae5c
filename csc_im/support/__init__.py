"""Helpers that know nothing of the waveform: argument checks, units, notices, text files and safe writing."""
