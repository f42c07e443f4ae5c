"""This package helps to choose a waveform: ``compare`` ranks it among its rivals, and ``budget`` gives its reach."""
