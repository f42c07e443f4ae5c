"""Finding and following an echo of a known recording."""
