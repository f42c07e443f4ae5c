"""Recordings, packets, scenes and arrays in; ranges and detections out."""
