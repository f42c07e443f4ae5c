"""From detections to objects, and from objects to tracks."""
