"""This package turns each kind of input into channel estimates. It alone knows of files, tuning and calibration."""
