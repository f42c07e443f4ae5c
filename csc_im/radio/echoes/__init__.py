"""From a recording that was sent and one of its echo to matching symbols: alignment, sums and calibration."""
