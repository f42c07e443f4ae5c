"""Choosing a waveform: ``compare`` ranks it against its rivals, and ``budget`` turns decibels into metres."""
