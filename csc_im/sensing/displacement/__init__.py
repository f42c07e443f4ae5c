"""This package measures a reflector's small motions from its carrier phase."""
