"""Range, velocity and angle from bursts of symbols, and positions from several of those."""
