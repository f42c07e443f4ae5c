"""Multipath channels and their fading."""
