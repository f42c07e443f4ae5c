"""This package finds an echo of a known recording, and follows it."""
