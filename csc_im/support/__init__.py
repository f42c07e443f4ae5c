"""Argument checks, text as people save it, and safe writing."""
