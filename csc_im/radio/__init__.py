"""Packets over recordings: sending, impairing, receiving and ranging."""
