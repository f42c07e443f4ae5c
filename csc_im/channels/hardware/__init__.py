"""Models of power amplifiers and of oscillators' phase noise."""
