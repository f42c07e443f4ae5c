"""The waveform: its parameters, chirps, words and symbols."""
