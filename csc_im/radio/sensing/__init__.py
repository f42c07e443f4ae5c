"""Range, velocity and angle from recordings and traced scenes, burst by burst."""
