"""From one burst's channel estimate to its detections."""
