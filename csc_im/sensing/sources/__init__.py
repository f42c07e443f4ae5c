"""Each kind of input as channel estimates. Only this folder knows of files, tuning and calibration."""
